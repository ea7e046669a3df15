package recovery_test

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/recovery"
	"github.com/keygrove/keygrove/internal/recovery/backup"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
)

const (
	group      = "staff"
	membership = "KEYGROVE_MEMBERSHIP"
	rekeys     = "KEYGROVE_REKEY"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A fixture is a stopped service whose log is about to be damaged. Alice, Bob and Mallory
// joined. Then, in the tail, Mallory left, Carol joined and the key was rotated.
type fixture struct {
	*servicetest.Service
	t       *testing.T
	early   string // a copy of the store from before the tail
	configs map[string]member.Config
	running map[string]*member.Member
	// used has every epoch's exported secret.
	used         map[string]bool
	sealed       []byte // before the tail
	sealedInTail []byte
}

func newFixture(t *testing.T) *fixture {
	s := &fixture{t: t, early: t.TempDir(), configs: map[string]member.Config{}, running: map[string]*member.Member{}, used: map[string]bool{}}
	s.Service = servicetest.Start(t, func(c *coordinator.Config) { c.HeadInterval = 100 * time.Millisecond })
	for _, name := range []string{"alice", "bob", "mallory"} {
		s.join(name)
	}
	s.sealed = s.seal("mallory")
	check(t, s.Stop())
	s.offline(func() { replace(t, s.Server.StoreDir(), s.early) })
	s.Restart()

	s.Leave(group, "mallory")
	s.join("carol")
	last := s.Rotate(group)
	for _, name := range []string{"alice", "bob", "carol"} {
		check(t, s.running[name].Await(servicetest.Context(t), last))
	}
	s.sealedInTail = s.seal("alice")
	for epoch := range last {
		secret, err := s.running["alice"].ExportAt(servicetest.Context(t), epoch+1, "test", 32)
		check(t, err)
		s.used[string(secret)] = true
	}
	check(t, s.Stop())
	return s
}

func (s *fixture) join(name string) {
	s.configs[name] = s.Enrol(group, name)
	s.running[name] = s.Follow(s.configs[name])
}

func (s *fixture) seal(name string) []byte {
	sealed, err := s.running[name].Seal(servicetest.Context(s.t), []byte("text"), nil)
	check(s.t, err)
	return sealed
}

func (s *fixture) offline(f func()) {
	s.Server.Stop()
	f()
	s.Server.Restart()
}

func replace(t *testing.T, from, to string) {
	check(t, errors.Join(os.RemoveAll(to), os.CopyFS(to, os.DirFS(from))))
}

func streamDir(store, stream string) string {
	return filepath.Join(store, "jetstream", "$G", "streams", stream)
}

// rollBack takes a stream back to before the tail.
func (s *fixture) rollBack(stream string) {
	replace(s.t, streamDir(s.early, stream), streamDir(s.Server.StoreDir(), stream))
}

// editBlock changes the file that holds a stream's records.
func (s *fixture) editBlock(stream string, edit func([]byte) []byte) {
	path := filepath.Join(streamDir(s.Server.StoreDir(), stream), "msgs", "1.blk")
	block, err := os.ReadFile(path)
	check(s.t, err)
	check(s.t, os.WriteFile(path, edit(block), 0o600))
}

// flipIn flips a bit of the record that first has the text.
func flipIn(text string) func([]byte) []byte {
	return func(block []byte) []byte {
		block[bytes.Index(block, []byte(text))+len(text)] ^= 1
		return block
	}
}

func (s *fixture) site() backup.Site {
	return backup.Site{JetStream: s.Server.JetStream(), Namespace: events.DefaultNamespace, Dir: s.Config.Dir}
}

func (s *fixture) roster(names ...string) recovery.Roster {
	roster := recovery.Roster{}
	for _, name := range names {
		roster[recovery.GroupMember{Group: group, Member: name}] = s.configs[name].Identity.KeyID()
	}
	return roster
}

func recoverTo(ctx context.Context, site backup.Site, roster recovery.Roster) (recovery.Outcome, error) {
	r, err := recovery.Open(ctx, site)
	if err != nil {
		return recovery.Outcome{}, err
	}
	changes, err := recovery.Plan(r.Roster, roster)
	if err != nil {
		return recovery.Outcome{}, err
	}
	approved, err := recovery.Approve(changes, true)
	if err != nil {
		return recovery.Outcome{}, err
	}
	return r.Apply(ctx, approved, 1)
}

// verify checks every byte of the log, and that it records a recovery.
func verify(t *testing.T, site backup.Site) *audit.Report {
	t.Helper()
	signer, err := site.Signer(t.Context())
	check(t, err)
	masters, err := keyring.In(site.Dir).Masters()
	check(t, err)
	report, err := audit.Verify(t.Context(), site.Log(), signer.Key, audit.Options{Masters: masters})
	check(t, err)
	if len(report.Recoveries) == 0 || report.Uncommitted > 0 || report.Recomputed != report.Rekeys {
		t.Errorf("the report is %+v", report)
	}
	return report
}

// awaitNewKey waits until the running members agree on a key that was never used before.
func (s *fixture) awaitNewKey(names ...string) {
	s.t.Helper()
	natstest.Eventually(s.t, "the members to share a new key", func() bool {
		secrets := map[string]bool{}
		for _, name := range names {
			secret, _, err := s.running[name].Export(servicetest.Context(s.t), "test", 32)
			if errors.Is(err, member.ErrNotMember) {
				s.t.Fatalf("%s: %v", name, err)
			}
			if err != nil || s.used[string(secret)] {
				return false
			}
			secrets[string(secret)] = true
		}
		return len(secrets) == 1
	})
}
