//go:build console

package main

import (
	"context"
	"errors"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/seatamysql/seatamysql/coordinator"
	"github.com/seatamysql/seatamysql/tm"
)

// trade keeps the shop busy until the returned function is called.
func (s *shop) trade() (stop func()) {
	ctx, cancel := context.WithCancel(s.t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		for i := 1; ctx.Err() == nil; i++ {
			var verdict error
			if i%8 == 0 {
				verdict = errors.New("the card was declined")
			}
			_ = tm.Run(s.t.Context(), s.tc, "relabel", func(ctx context.Context) error {
				_, err := s.db.ExecContext(ctx, "UPDATE stock SET label = ? WHERE sku = 9", i)
				return errors.Join(err, verdict)
			})
			time.Sleep(10 * time.Millisecond)
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}

func (b *browser) resolve(action string) {
	b.t.Helper()
	b.click("#detail button", action)
	b.click("#proceed", action)
	b.await("!document.querySelector('dialog').open")
}

func TestConsoleFindsAndResolvesAnOutsideWrite(t *testing.T) {
	s := openShop(t, "sesame")
	stop := s.trade()
	defer stop()
	b := openBrowser(t, s.console)

	b.fill("#token", "wrong")
	b.click("#login button", "")
	b.see("#login-error", "That token is wrong")
	b.shoot("login")
	b.fill("#token", "sesame")
	b.click("#login button", "")
	b.await(`/committed [\d.]*[1-9]/.test(throughput.innerText) && /median [\d.]+ m?s/.test(latency.innerText)`)
	if os.Getenv("SCREENSHOTS") != "" {
		time.Sleep(50 * time.Second) // to fill the charts
	}
	stop()

	xid := s.jam("checkout", "UPDATE stock SET n = 42 WHERE sku = 7",
		"INSERT INTO orders VALUES (1, 7)", "UPDATE stock SET n = n - 1 WHERE sku = 7", "UPDATE stock SET n = n - 1 WHERE sku = 8")
	waiter, restocked := s.queue("restock", "UPDATE stock SET n = n + 100 WHERE sku = 7")
	b.see(".tile.stuck", "1")
	b.see("#waiters tbody tr", waiter)
	b.see("#waiters td:nth-child(2)", xid)
	b.see("#locks", "orders:1")
	b.click("#transactions tr:has(.stuck) a", xid)
	b.see(".trouble", "row sku=7: a write outside the global transaction changed n")
	assert.JSONEq(t, `["rolling-back", "stuck", "rolled-back"]`, b.await(`[...document.querySelectorAll(".lane rect:not(.open)")].map(e => e.classList[0])`))
	b.shoot("console")

	b.call("Emulation.setEmulatedMedia", object{"features": []object{{"name": "prefers-color-scheme", "value": "dark"}}})
	b.resize(420, 900)
	b.await("innerWidth === 420 && document.documentElement.scrollWidth === 420 && document.querySelector('.chart .rule').x2.baseVal.value < 420")
	b.shoot("narrow")
	b.resize(1280, 900)

	b.click("#detail button", "Force")
	b.see("dialog", "is lost")
	b.fill("#operator", "ops")
	b.shoot("confirm")
	b.click("#cancel", "")
	b.resolve("Retry")
	b.see("#outcome", "is still stuck")
	require.Equal(t, []string{"42", "10", "10"}, s.stock())

	b.click("#detail button", "Force")
	b.fill("#note", "a typo in a script")
	b.click("#proceed", "")
	b.see("#outcome", "is resolved")
	b.see("#detail .badge", "rolled back")
	require.NoError(t, <-restocked)
	assert.Equal(t, []string{"110", "10", "10"}, s.stock())
	assert.Empty(t, s.Column("SELECT id FROM orders"))

	// Markup in a name, a lock key and a reason stays text.
	const markup = `<img src=x onerror=alert(1)>`
	s.Exec("CREATE TABLE tags (name VARBINARY(50) PRIMARY KEY, n INT, `"+markup+"` INT)", "INSERT INTO tags VALUES ('"+markup+"', 0, 0)")
	xid = s.jam(markup, "UPDATE tags SET `"+markup+"` = 2", "UPDATE tags SET `"+markup+"` = 1")
	b.click("#transactions a", xid)
	for _, place := range []string{"#transactions td", "#detail h2", ".trouble p", "#locks code"} {
		b.see(place, markup)
	}
	b.await("!document.querySelector('main img')")
	b.resolve("Keep")
	b.see("#outcome", "is resolved")
	assert.Equal(t, []string{"2"}, s.Column("SELECT `"+markup+"` FROM tags"))

	b.see("#transactions", "No transaction is unfinished")
	s.requireNothingLeft("--admin-token=sesame")
	assert.Equal(t, []string{
		"requested|retry|ops||stuck", "applied|retry|ops||stuck",
		"requested|force|ops|a typo in a script|stuck", "applied|force|ops|a typo in a script|rolled-back",
		"requested|keep|ops||stuck", "applied|keep|ops||rolled-back",
	}, s.audit())
	assert.Empty(t, b.complaints)
}

func TestConsoleSaysWhatItCannotShow(t *testing.T) {
	server, err := coordinator.Start(coordinator.Config{Dir: t.TempDir(), Listen: "127.0.0.1:0", Admin: "127.0.0.1:0"})
	require.NoError(t, err)
	defer server.Close()
	b := openBrowser(t, "http://"+server.AdminAddr()+"/#xid=%E2%80%AEnonsense")
	b.see("#detail", "malformed xid")
	b.see("#detail", `\u202enonsense`)
	b.see("#locks", "No row is locked")
	b.shoot("empty")
	require.NoError(t, server.Close())
	b.see("#link", "No answer from the coordinator")
	assert.Empty(t, b.complaints)
}

func TestConsoleFollowsAChangeOfLeader(t *testing.T) {
	c := startProcesses(t)
	xid, _ := c.lock()
	leader, followers := c.roles()
	b := openBrowser(t, "http://"+followers[0].admin)
	b.fill("#token", adminToken)
	b.click("#login button", "")
	b.see("#nodes tr:has(.leader)", leader.addr)
	b.see("#nodes tr.selected", followers[0].addr)
	const samples = `(document.querySelector("#throughput .series")?.getAttribute("d").split(" ").length ?? 0)`
	before := b.await(samples + " >= 3 && " + samples)

	leader.Kill()
	b.see("#nodes tr:has(.unreachable)", leader.addr)
	assert.Equal(t, `"kept"`, b.await(samples+" >= "+before+" ? 'kept' : 'lost'"), "the last leader's history")
	b.see("#locks", xid)
	b.shoot("cluster")

	followers[1].Kill()
	b.see("#nodes .error", "it reaches 1 of the 3 nodes")
	b.see("#link", "No leader")
	b.shoot("leaderless")
	b.call("Page.reload", object{})
	b.await("!document.querySelector('.tile')")
	b.see("#nodes .error", "it reaches 1 of the 3 nodes")

	c.start(leader)
	b.see("#link", "Live")
	b.see("#locks", xid)
	assert.Empty(t, b.complaints)
}
