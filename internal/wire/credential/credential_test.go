package credential

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func saved(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "token")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestATokenFileIsReadHoweverItWasSaved(t *testing.T) {
	for _, content := range []string{
		"a+ b", "a+ b\n", "a+ b\r\n", "\ufeffa+ b\r\n", "\n  a+ b \t\n\n",
		"\xff\xfea\x00+\x00 \x00b\x00\r\x00\n\x00", "\xfe\xff\x00a\x00+\x00 \x00b",
	} {
		token, err := Token("", saved(t, content))
		require.NoError(t, err, "%q", content)
		assert.Equal(t, "a+ b", token)
	}
}

func TestABadTokenIsExplainedAndNotShown(t *testing.T) {
	for _, c := range []struct{ token, path, cause string }{
		{"hunter2\n", "", "newline"},
		{"\ufeffhunter2", "", "byte-order mark"},
		{"hunter2\t", "", "character 8"},
		{strings.Repeat("hunter2", 200), "", "at most 1024"},
		{"hunter2", saved(t, "hunter2"), "both"},
		{"", saved(t, " \n"), "is empty"},
		{"", saved(t, "hunter2\nhunter2\n"), "more than one line"},
		{"", saved(t, "hunter2é"), "printable ASCII"},
		{"", saved(t, "h\x00u\x00"), "UTF-16"},
		{"", filepath.Join(t.TempDir(), "absent"), "no such file"},
		{"", t.TempDir(), "is a directory"},
	} {
		_, err := Token(c.token, c.path)
		require.ErrorContains(t, err, c.cause)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}
