package coordinator_test

import (
	"bytes"
	"os"
	"slices"
	"testing"
	"time"

	"go.uber.org/zap/zaptest/observer"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/disk/snapshot"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/publisher"
	"github.com/keygrove/keygrove/rekey"
)

// A snapshotted is a stopped service whose snapshot covers its whole log.
type snapshotted struct {
	*servicetest.Service
	logs  *observer.ObservedLogs
	file  string
	alice *member.Member
}

func takeSnapshot(t *testing.T) snapshotted {
	observe, logs := observeLogs()
	s := servicetest.Start(t, observe, func(c *coordinator.Config) { c.SnapshotEvery = 10 })
	alice := s.Join(group, "alice")
	store(t, s, group, joins(20)...)
	store(t, s, group, `{"op":"join","member":"bob","id":"hire-bob"}`)
	s.Leave(group, "bob")
	check(t, s.Stop())
	return snapshotted{s, logs, string(snapshot.In(s.Config.Dir, "")), alice}
}

func (s snapshotted) said(words string) bool { return s.logs.FilterMessageSnippet(words).Len() > 0 }

// wantSameState shows that the keys, the tree and the ids are what the log gives.
func (s snapshotted) wantSameState(t *testing.T) {
	t.Helper()
	again, err := s.Publisher.Join(servicetest.Context(t), group, "bob", events.KeyID{}, publisher.WithID("hire-bob"))
	if err != nil || !again.Repeated {
		t.Errorf("a repeated join gave %+v, %v", again, err)
	}
	carol := s.Join(group, "carol")
	wantOpen(t, s.alice, sealAt(t, carol, s.Leave(group, "extra-3")))
	if report := verify(t, s.Service); report.Recomputed != report.Rekeys {
		t.Errorf("got %+v", report)
	}
}

func TestAStartFromASnapshotChecksTheLogBeforeIt(t *testing.T) {
	t.Parallel()
	s := takeSnapshot(t)
	s.Restart()
	s.wantSameState(t)
	natstest.Eventually(t, "the check ends", func() bool { return s.said("before the snapshot is whole") })
}

func TestABadSnapshotCostsOnlyTime(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func([]byte) []byte{
		"empty":   func([]byte) []byte { return nil },
		"cut":     func(b []byte) []byte { return b[:len(b)/2] },
		"changed": func(b []byte) []byte { return bytes.Replace(b, []byte("alice"), []byte("alicf"), 1) },
		"another log's": func([]byte) []byte {
			b, err := os.ReadFile(takeSnapshot(t).file)
			check(t, err)
			return b
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := takeSnapshot(t)
			whole, err := os.ReadFile(s.file)
			check(t, err)
			check(t, os.WriteFile(s.file, damage(whole), 0o600))
			s.Restart()
			if s.said("starting from a snapshot") || !s.said("cannot use the snapshot") {
				t.Errorf("logged %v", s.logs.All())
			}
			s.wantSameState(t)
		})
	}
}

func TestASnapshotHoldsNoSecret(t *testing.T) {
	t.Parallel()
	s := takeSnapshot(t)
	stored, err := os.ReadFile(s.file)
	check(t, err)
	masters, err := keyring.In(s.Config.Dir).Masters()
	check(t, err)
	s.Restart()

	var secrets []rekey.Secret
	check(t, s.View(servicetest.Context(t), func(l *ledger.Ledger, _ time.Time) error {
		g := l.State().Group(group)
		secrets = append(secrets, rekey.Secret(masters[l.Master()]), servicetest.Must(l.Sender(g).EpochKey(masters)).Secret)
		for m := range g.Members() {
			for _, node := range servicetest.Must(l.Sender(g).Path(masters, m.Leaf)) {
				secrets = append(secrets, node.Secret)
			}
		}
		return nil
	}))
	if slices.ContainsFunc(secrets, func(secret rekey.Secret) bool { return bytes.Contains(stored, secret[:]) }) {
		t.Error("the snapshot has a secret in the clear")
	}
}

func TestDamageBeforeTheSnapshotRaisesAnAlarm(t *testing.T) {
	t.Parallel()
	s := takeSnapshot(t)
	flipBit(t, s.Service, "KEYGROVE_MEMBERSHIP", "extra-7")
	s.Restart()
	natstest.Eventually(t, "the alarm", func() bool { return metric(t, s.Service, "log_damaged") == 1 })
	if status, err := operator(s.Service).Status(servicetest.Context(t)); err != nil || status.Damage == "" {
		t.Errorf("got %+v, %v", status, err)
	}
	check(t, s.alice.Await(servicetest.Context(t), s.Leave(group, "extra-7")))
}
