package faults

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops"
)

// keep copies a directory of the server's store. What it returns puts the copy back,
// and starts the server.
func keep(t testing.TB, server *natstest.Server, path ...string) (rollBack func(...natstest.Option)) {
	dir, earlier := filepath.Join(server.StoreDir(), filepath.Join(path...)), t.TempDir()
	server.Stop()
	must(t, os.CopyFS(earlier, os.DirFS(dir)))
	server.Restart()
	return func(options ...natstest.Option) {
		server.Stop()
		must(t, os.RemoveAll(dir))
		must(t, os.CopyFS(dir, os.DirFS(earlier)))
		server.Restart(options...)
	}
}

func TestARunningCoordinatorStopsWhenTheLogComesBackShorter(t *testing.T) {
	t.Parallel()
	t.Run("without its tail", func(t *testing.T) {
		s := startScenario(t)
		rollBack := keep(t, s.Server)
		s.Leave(team, "bob")
		rollBack()
		s.wantShortened()
	})
	t.Run("empty", func(t *testing.T) {
		s := startScenario(t)
		s.Server.Stop()
		must(t, os.RemoveAll(s.Server.StoreDir()))
		s.Server.Restart()
		s.wantShortened()
	})
}

func (s *scenario) wantShortened() {
	await(s.t, "the coordinator to stop", s.Done())
	if err := s.Stop(); !errors.Is(err, ops.ErrShortened) {
		s.t.Errorf("the coordinator stopped with: %v", err)
	}
	if err := s.TryRestart(); !errors.Is(err, ops.ErrShortened) {
		s.t.Errorf("the next start gave: %v", err)
	}
}

// A coordinator with no high-water mark cannot know, so it is left to the members.
func TestMembersNoticeAFork(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	alice := s.Join(team, "alice")
	s.Enrol(team, "bob")
	rollBack := keep(t, s.Server)
	lost := s.Leave(team, "bob")
	must(t, alice.Await(servicetest.Context(t), lost))
	must(t, s.Stop())
	rollBack()

	var carol *member.Member
	for update, err := range alice.Watch(servicetest.Context(t)) {
		if must(t, err); update.Forked {
			break
		}
		if carol != nil {
			t.Fatalf("alice went on to epoch %d of another history without a word", update.Epoch)
		}
		s.Restart(func(c *coordinator.Config) { c.Dir = standbyDir(t, c.Dir) })
		carol = s.Join(team, "carol")
	}
	wantOneKey(t, s.Rotate(team), alice, carol)
}
