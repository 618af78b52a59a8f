package undecided

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/seatamysql/seatamysql/internal/mysql/follow"
	"github.com/seatamysql/seatamysql/internal/wire/tclink"
)

// Guests remembers, for each database, the others whose undo_log may hold changes to its tables. A branch
// keeps its record in its DSN's database, whichever it writes to, and only the coordinator sees that happen.
// It is safe for concurrent use.
type Guests struct {
	epoch atomic.Int64 // of the coordinator that answered last

	mu    sync.Mutex
	homes map[string][]string
}

func (g *Guests) of(databases []string) (homes []string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, database := range databases {
		homes = append(homes, g.homes[database]...)
	}
	return homes
}

func (g *Guests) learn(databases []string, answer tclink.ViewAnswer, stored func(string) string) error {
	g.epoch.Store(answer.Epoch)
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, guest := range answer.Guests {
		home, err := homeOf(guest)
		if err != nil {
			return err
		}
		if g.homes == nil {
			g.homes = map[string][]string{}
		}
		for _, database := range databases {
			if !slices.Contains(g.homes[database], stored(home)) {
				g.homes[database] = append(g.homes[database], stored(home))
			}
		}
	}
	return nil
}

// homeOf returns the database of a guest's undo_log. A branch of the first release tells it only by its resource id.
func homeOf(guest tclink.Guest) (string, error) {
	origin, found, err := follow.ParseOrigin(guest.Data)
	if found || err != nil {
		return origin.Database, err
	}
	if !strings.Contains(guest.Resource, "://") {
		return "", fmt.Errorf("seata: the resource %q has written to this database, and its id does not tell where its undo_log is; upgrade its service", guest.Resource)
	}
	return strings.ReplaceAll(guest.Resource[strings.LastIndexByte(guest.Resource, '/')+1:], "%2C", ","), nil
}
