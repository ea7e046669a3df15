package recovery_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/audit/archive"
	"github.com/keygrove/keygrove/internal/disk/highwater"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/recovery"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/proxy"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
)

var damages = []struct {
	name   string
	damage func(*fixture)
	// left is the roster that the log still has.
	left string
	// rebuilt says that a stream must be rebuilt, and earlierEpochsLost that the epochs before the
	// tail are lost too.
	rebuilt, earlierEpochsLost bool
}{
	{"both streams lose the tail", func(s *fixture) { s.rollBack(membership); s.rollBack(rekeys) }, "alice bob mallory", false, false},
	{"the rekey stream does", func(s *fixture) { s.rollBack(rekeys) }, "alice bob carol", false, false},
	{"the membership stream does", func(s *fixture) { s.rollBack(membership) }, "alice bob mallory", true, false},
	{"its sequences are given out again", func(s *fixture) {
		s.rollBack(membership)
		s.Server.Restart()
		js := s.Server.JetStream()
		for range 5 {
			_, err := js.Publish(s.t.Context(), "keygrove.membership.staff", []byte(`{"op":"rotate"}`))
			check(s.t, err)
		}
	}, "alice bob mallory", true, false},
	{"a batch loses its commit record", func(s *fixture) {
		s.editBlock(rekeys, func(b []byte) []byte { return b[:len(b)-20] })
	}, "alice bob carol", true, false},
	{"the last events are cut off", func(s *fixture) {
		s.editBlock(membership, func(b []byte) []byte {
			kept, _, _ := bytes.Cut(b, []byte("leave"))
			return kept
		})
	}, "alice bob mallory", true, false},
	{"a bit flips in the leave", func(s *fixture) { s.editBlock(membership, flipIn("leave")) }, "alice bob carol mallory", true, false},
	{"a bit flips in the first rekey", func(s *fixture) { s.editBlock(rekeys, flipIn("rekey.staff")) }, "alice bob carol", true, true},
	{"the store comes back empty", func(s *fixture) { check(s.t, os.RemoveAll(s.Server.StoreDir())) }, "", false, true},
}

func TestMembersCarryOnAndALeaverStaysOut(t *testing.T) {
	t.Parallel()
	for _, c := range damages {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			s := newFixture(t)
			s.offline(func() { c.damage(s) })
			if err := s.TryRestart(); err == nil || !strings.Contains(err.Error(), "coordinator recover") {
				t.Fatalf("starting on the damaged log gave %v", err)
			}
			ctx, site := servicetest.Context(t), s.site()
			r, err := recovery.Open(ctx, site)
			check(t, err)
			if want := s.roster(strings.Fields(c.left)...); !maps.Equal(r.Roster, want) {
				t.Errorf("the log has %v, want %v", r.Roster, want)
			}

			outcome, err := recoverTo(ctx, site, s.roster("alice", "bob", "carol"))
			check(t, err)
			if (outcome.Evidence != "") != c.rebuilt {
				t.Errorf("the evidence is %q", outcome.Evidence)
			} else if c.rebuilt {
				s.wantFaultIn(outcome.Evidence)
			}
			verify(t, site)

			s.Restart()
			s.awaitNewKey("alice", "bob", "carol")
			if _, err := member.Follow(ctx, s.Server.Connect(), s.configs["mallory"]); !errors.Is(err, member.ErrNotMember) {
				t.Errorf("the leaver's welcome gave %v", err)
			}
			if _, err := s.running["mallory"].Open(ctx, s.seal("alice"), nil); err == nil {
				t.Error("the leaver opened later data")
			}
			if _, err := s.Follow(s.configs["bob"]).Open(ctx, s.sealed, nil); (err != nil) != c.earlierEpochsLost {
				t.Errorf("opening data from before the tail gave %v", err)
			}
			if _, err := s.Follow(s.configs["bob"]).Open(ctx, s.sealedInTail, nil); errors.Is(err, member.ErrForged) ||
				!errors.Is(err, member.ErrOtherHistory) && !errors.Is(err, member.ErrNotEntitled) {
				t.Errorf("opening data from the lost tail gave %v", err)
			}

			live, err := site.JetStream.Conn().SubscribeSync("keygrove.live.rekey.staff")
			check(t, errors.Join(err, site.JetStream.Conn().Flush()))
			s.Leave(group, "bob")
			_, err = live.NextMsgWithContext(ctx)
			check(t, err)
		})
	}
}

func (s *fixture) wantFaultIn(path string) {
	f, err := os.Open(path)
	check(s.t, err)
	defer func() { _ = f.Close() }()
	source, err := archive.NewReader(f)
	check(s.t, err)
	log, err := audit.Open(source, s.Key())
	check(s.t, err)
	if report, err := log.Verify(s.t.Context(), audit.Options{}); report == nil || report.Fault == nil {
		s.t.Errorf("the evidence shows no fault: %v", err)
	}
}

// A cuttingConn closes, and cancels the recovery, right after a number of writes.
type cuttingConn struct {
	net.Conn
	writes int
	cancel context.CancelFunc
}

func (f *cuttingConn) Dial(network, address string) (_ net.Conn, err error) {
	f.Conn, err = net.Dial(network, address)
	return f, err
}

func (f *cuttingConn) Write(b []byte) (int, error) {
	n, err := f.Conn.Write(b)
	if f.writes--; f.writes == 0 {
		f.cancel()
		f.Close()
	}
	return n, err
}

func TestARecoveryCutOffAtAnyStepCanBeRunAgain(t *testing.T) {
	t.Parallel()
	// Most of the time is spent waiting for servers to restart, so the cuts are shared out.
	const shares, handshakeWrites = 4, 2
	var held atomic.Int64
	var running sync.WaitGroup
	for share := range shares {
		running.Go(func() {
			t.Run(fmt.Sprint("share ", share), func(t *testing.T) { held.Add(cutOffAndRecover(t, handshakeWrites+1+share, shares)) })
		})
	}
	running.Wait()
	if t.Logf("%d cuts left the log held", held.Load()); held.Load() < 20 {
		t.Error("too few cuts fell within the recovery")
	}
}

// cutOffAndRecover cuts a recovery off after first writes, then after first+step and so on,
// until one finishes. It returns how many of the cuts left the log held for recovery.
func cutOffAndRecover(t *testing.T, first, step int) (held int64) {
	s := newFixture(t)
	for _, m := range s.running {
		m.Close()
	}
	damagedStore, damagedDir := t.TempDir(), t.TempDir()
	s.offline(func() {
		s.editBlock(membership, flipIn("leave")) // so that both streams are rebuilt
		replace(t, s.Server.StoreDir(), damagedStore)
		replace(t, s.Config.Dir, damagedDir)
	})
	roster := s.roster("alice", "bob", "carol")

	for writes := first; ; writes += step {
		s.offline(func() {
			replace(t, damagedStore, s.Server.StoreDir())
			replace(t, damagedDir, s.Config.Dir)
			_, err := keyring.In(s.Config.Dir).Protect()
			check(t, err)
		})
		ctx, cancel := context.WithCancel(t.Context())
		site := s.site()
		cut := site
		cut.JetStream = s.Server.JetStream(nats.SetCustomDialer(&cuttingConn{writes: writes, cancel: cancel}), nats.NoReconnect())
		_, err := recoverTo(ctx, cut, roster)
		if cancel(); err == nil {
			return held
		}
		if _, err := highwater.In(site.Dir, site.Namespace).Load(); errors.Is(err, highwater.ErrHeld) {
			held++
		}
		if err := s.TryRestart(); err == nil || !strings.Contains(err.Error(), "coordinator recover") {
			t.Fatalf("after %d writes, a start gave %v", writes, err)
		}

		// The embedded server would have gone down too.
		site.JetStream.Conn().Close()
		s.Server.Restart()
		site = s.site()
		if _, err := recoverTo(t.Context(), site, roster); err != nil {
			t.Fatalf("after %d writes: %v", writes, err)
		}
		verify(t, site)
		r, err := recovery.Open(t.Context(), site)
		check(t, err)
		if event, _ := site.Log().Membership.Get(t.Context(), 4); !maps.Equal(r.Roster, roster) || !bytes.Contains(event.Data, []byte("carol")) || bytes.Contains(event.Data, []byte("recovery")) {
			t.Fatalf("after %d writes, the roster is %v, and the event after the gap is %s", writes, r.Roster, event.Data)
		}
		site.JetStream.Conn().Close()
	}
}

func TestNoMemberHearsAKeyFromTheMiddleOfARecovery(t *testing.T) {
	t.Parallel()
	s := newFixture(t)
	site, ctx := s.site(), servicetest.Context(t)
	live, err := site.JetStream.Conn().SubscribeSync("keygrove.live.>")
	check(t, err)
	roster := s.roster("alice")
	for i := range 9000 { // the receipts fill more than two commits
		roster[recovery.GroupMember{Group: group, Member: fmt.Sprint(i)}] = events.KeyID{}
	}
	// Bob's identity was replaced.
	oldBob := s.configs["bob"]
	bob := oldBob
	bob.Identity, err = member.GenerateIdentity(member.X25519)
	check(t, err)
	roster[recovery.GroupMember{Group: group, Member: "bob"}] = bob.Identity.KeyID()

	_, err = recoverTo(ctx, site, roster)
	check(t, err)
	if report := verify(t, site); report.Commits < report.Recoveries[0].Commit+3 {
		t.Errorf("the recovery took too few commits to show anything: %+v", report)
	}
	if heard, _, _ := live.Pending(); heard > 0 {
		t.Errorf("%d messages were heard", heard)
	}

	s.Restart()
	s.running["bob"] = s.Follow(bob)
	s.awaitNewKey("alice", "bob")
	if _, err := member.Follow(ctx, s.Server.Connect(), oldBob); !errors.Is(err, member.ErrNotMember) {
		t.Errorf("the old identity's welcome gave %v", err)
	}
}

func TestRefusalsChangeNothing(t *testing.T) {
	t.Parallel()
	s := newFixture(t)
	ours := s.site()
	refused := func(dir string, ns events.Namespace, want string) {
		t.Helper()
		site := ours
		site.Dir, site.Namespace = dir, ns
		if _, err := recoverTo(t.Context(), site, s.roster("alice")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	other := t.TempDir()
	refused(other, ours.Namespace, "there is no keyring")
	check(t, keyring.In(other).Create())
	refused(other, ours.Namespace, "was not written with the keyring")
	refused(ours.Dir, "typo", "check --namespace")

	masters, err := filepath.Glob(filepath.Join(ours.Dir, "keyring", "master-*"))
	check(t, errors.Join(err, os.Rename(masters[0], masters[0]+".away")))
	refused(ours.Dir, ours.Namespace, "copy its file from a backup")
	check(t, os.Rename(masters[0]+".away", masters[0]))

	s.Restart()

	refused(ours.Dir, ours.Namespace, "stop every one")
	if last, err := ours.Log().Membership.Last(t.Context()); last != 6 || err != nil {
		t.Errorf("the log has %d events, %v", last, err)
	}
}

func TestOneLostRequestDoesNotCountAsARunningCoordinator(t *testing.T) {
	t.Parallel()
	s := newFixture(t)
	var dropped atomic.Bool
	link := proxy.Intercept(t, s.Server.URL(), func(subject string) proxy.Fate {
		if subject == "keygrove.admin.status" && !dropped.Swap(true) {
			return proxy.Dropped
		}
		return proxy.Delivered
	})
	site := s.site()
	site.JetStream = natstest.JetStream(t, natstest.Connect(t, link.URL()))
	if _, err := recovery.Open(servicetest.Context(t), site); err != nil || !dropped.Load() {
		t.Errorf("got %v; a request was dropped: %t", err, dropped.Load())
	}
}

func TestACoordinatorThatDoesNotAnswerCountsAsRunning(t *testing.T) {
	t.Parallel()
	site := newFixture(t).site()
	_, err := site.JetStream.Conn().SubscribeSync("keygrove.admin.status")
	check(t, err)
	_, err = recovery.Open(servicetest.Context(t), site)
	wantError(t, err, "stop every one")
}
