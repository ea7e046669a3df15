package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keygrove/keygrove/member"
)

// listedVersions is how many of a key's latest versions a read lists.
const listedVersions = 256

var (
	errRemoved     = refuse(http.StatusForbidden, "permission denied: the agent's member was removed")
	errKeyNotFound = errors.New("encryption key not found: the agent was not started with that --group")
)

// A group is a transit key.
type group struct {
	name    string
	member  *member.Member
	timeout time.Duration
	removed atomic.Bool

	mu      sync.Mutex
	learned map[uint64]time.Time // when each of the latest epochs reached the agent
}

// group returns the group that a request's path names.
func (a *agent) group(r *http.Request) (*group, error) {
	g, ok := a.groups[r.PathValue("group")]
	switch {
	case !ok:
		return nil, errKeyNotFound
	case g.removed.Load():
		return nil, errRemoved
	}
	return g, nil
}

func (a *agent) inAnyGroup() bool {
	for _, g := range a.groups {
		if !g.removed.Load() {
			return true
		}
	}
	return false
}

// follow returns nil when ctx ends or the member is removed.
func (g *group) follow(ctx context.Context, logger *slog.Logger) error {
	for update, err := range g.member.Watch(ctx) {
		switch {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, member.ErrNotMember):
			g.removed.Store(true)
			g.member.Close() // forgets the keys
			logger.Error("removed from the group; its requests get 403", "group", g.name)
		case err != nil:
			return fmt.Errorf("follow group %s: %w", g.name, err)
		case update.Forked:
			logger.Warn("the group's history forked; data from the lost epochs may not open", "group", g.name, "epoch", update.Epoch)
			fallthrough
		default:
			g.learn(update.Epoch)
		}
	}
	return nil
}

func (g *group) learn(epoch uint64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for old := range g.learned {
		if old+listedVersions <= epoch || old > epoch {
			delete(g.learned, old)
		}
	}
	g.learned[epoch] = time.Now()
}

// currentEpoch fails when sealing would.
func (g *group) currentEpoch(ctx context.Context) (uint64, error) {
	_, epoch, err := g.member.Export(ctx, "keygrove agent probe", 1)
	return epoch, g.explain(err)
}

// explain turns ErrClosed into a 403 if the member was closed because it was removed.
func (g *group) explain(err error) error {
	if errors.Is(err, member.ErrClosed) && g.removed.Load() {
		return errRemoved
	}
	return err
}
