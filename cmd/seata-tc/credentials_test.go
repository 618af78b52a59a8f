package main

import (
	"context"
	"database/sql"
	"net/url"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/tcclient"
	"github.com/seatamysql/seatamysql/tctest"
	"github.com/seatamysql/seatamysql/tm"
)

func tokenFile(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "token")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func dial(t *testing.T, addr string, opts ...tcclient.Option) error {
	client, err := tcclient.Dial(t.Context(), addr, opts...)
	if err == nil {
		return client.Close()
	}
	return err
}

func TestEveryWayToGiveAToken(t *testing.T) {
	const token = "c2Vj+cmV0"
	file := tokenFile(t, "\ufeff"+token+"\r\n")
	t.Setenv("SEATA_TC_TOKEN_FILE", file)
	s := &shop{t: t, data: t.TempDir()}
	addr := s.serve("")
	doctor := func(params string) string {
		return seataTC(t, "", "doctor", "u@unix("+t.TempDir()+")/db?seataTC="+addr+params).out
	}
	assert.NoError(t, dial(t, addr))
	assert.NoError(t, s.ask("", "status").err)
	assert.Contains(t, doctor(""), "seata-tc answers")
	assert.ErrorContains(t, dial(t, addr, tcclient.WithToken("other")), "token is wrong")

	t.Setenv("SEATA_TC_TOKEN", token)
	assert.ErrorContains(t, dial(t, addr), "both a token and a token file")
	t.Setenv("SEATA_TC_TOKEN_FILE", "")
	assert.NoError(t, dial(t, addr))
	t.Setenv("SEATA_TC_TOKEN", token+"\n")
	assert.ErrorContains(t, dial(t, addr), "newline")
	assert.ErrorContains(t, s.ask("", "status").err, "newline")
	assert.ErrorContains(t, seataTC(t, "", "serve", "--data", t.TempDir()).err, "newline")

	t.Setenv("SEATA_TC_TOKEN", "")
	assert.ErrorContains(t, dial(t, addr), "token is missing")
	assert.NoError(t, dial(t, addr, tcclient.WithTokenFile(file)))
	assert.NoError(t, s.ask("", "status", "--admin-token-file", file).err)
	assert.Contains(t, doctor("&seataTokenFile="+url.QueryEscape(file)), "seata-tc answers")
	assert.Contains(t, doctor("&seataToken="+token), "write + as %2B")
	assert.ErrorContains(t, seataTC(t, "", "serve", "--data", t.TempDir(), "--token-file", tokenFile(t, "\n")).err, "is empty")
	assert.ErrorContains(t, dial(t, "http://"+addr), "without a scheme")
}

func TestADSNThatNamesAnotherCoordinatorIsBlamed(t *testing.T) {
	s, other := openShop(t, ""), tctest.Start(t)
	for _, mode := range []string{"at", "xa"} {
		db, err := sql.Open("seata-mysql", s.DSN("seataMode="+mode+"&seataTC="+other.Addr()))
		require.NoError(t, err)
		err = tm.Run(t.Context(), s.tc, "test", func(ctx context.Context) error {
			_, err := db.ExecContext(ctx, "UPDATE stock SET n = 0")
			return err
		})
		require.ErrorIs(t, err, tm.ErrRolledBack)
		assert.Contains(t, err.Error(), other.Addr()+": check that the DSN's seataTC and tcclient.Dial name the same coordinator")
		assert.NotContains(t, err.Error(), "timeout")
		require.NoError(t, db.Close())
	}
	assert.Equal(t, []string{"10", "10", "10"}, s.stock())
}
