package recovery_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/disk/highwater"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/recovery"
	"github.com/keygrove/keygrove/internal/recovery/backup"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/trust"
)

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("got %v, want %q", err, want)
	}
}

// wantServing shows that a client and an auditor with these keys are served.
func (s *fixture) wantServing(keys trust.Set, earlierEpochsLost bool) {
	s.t.Helper()
	s.Restart()
	ctx, config := servicetest.Context(s.t), s.configs["alice"]
	config.TrustSet = keys
	if _, err := s.Follow(config).Open(ctx, s.sealed, nil); err != nil && !earlierEpochsLost {
		s.t.Error(err)
	}
	report, err := audit.Verify(ctx, s.site().Log(), keys, audit.Options{})
	if err != nil || len(report.Recoveries) != 1 || strings.Contains(strings.Join(report.NotChecked, ""), "retired") {
		s.t.Errorf("%+v, %v", report, err)
	}
}

func TestRecoveryDoesNotGoBackToARetiredSigningKey(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		damage            func(*fixture)
		earlierEpochsLost bool
	}{
		"the changes are lost":   {damage: func(s *fixture) { s.rollBack(membership); s.rollBack(rekeys) }},
		"a later commit is torn": {damage: func(s *fixture) { s.editBlock(rekeys, func(b []byte) []byte { return b[:len(b)-20] }) }},
		"the whole log is lost":  {func(s *fixture) { check(s.t, os.RemoveAll(s.Server.StoreDir())) }, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newFixture(t)
			s.Restart()
			s.ChangeKey()
			s.ChangeKey()
			s.Rotate(group)
			check(t, s.Stop())
			s.offline(func() { c.damage(s) })
			if name != "a later commit is torn" { // the keyring alone must tell
				check(t, os.Remove(string(highwater.In(s.Config.Dir, ""))))
				wantError(t, s.TryRestart(), "which is retired")
				_ = s.Stop()
				check(t, highwater.In(s.Config.Dir, "").Hold())
			}
			_, err := recoverTo(servicetest.Context(t), s.site(), s.roster("alice"))
			check(t, err)
			s.wantServing(s.Trust(), c.earlierEpochsLost)
		})
	}
}

func TestABackupKeepsTheSigningKeysAndTheirRetirement(t *testing.T) {
	t.Parallel()
	s := newFixture(t)
	s.Restart()
	s.ChangeKey()
	ctx, keys, out := servicetest.Context(t), s.Trust(), filepath.Join(t.TempDir(), "backup")
	_, err := backup.Create(ctx, s.site(), out)
	check(t, err)
	check(t, s.Stop())
	s.offline(func() { check(t, os.RemoveAll(s.Server.StoreDir())) })

	s.Config.Dir = t.TempDir()
	_, err = backup.Restore(ctx, s.site(), out, 0)
	check(t, err)
	_, err = recoverTo(ctx, s.site(), s.roster("alice"))
	check(t, err)
	s.wantServing(keys, false)
	if got := s.Trust().PEM(); string(got) != string(keys.PEM()) {
		t.Errorf("the restored trust file is\n%s", got)
	}
}

func TestAKeyThatAThiefInstalledIsCutOffOnlyByName(t *testing.T) {
	t.Parallel()
	s := newFixture(t)
	ctx, thiefDir := servicetest.Context(t), t.TempDir()
	check(t, keyring.In(s.Config.Dir).CopyTo(keyring.In(thiefDir)))
	thief := servicetest.StartOn(t, s.Server, func(c *coordinator.Config) { c.Dir = thiefDir })
	id := thief.ChangeKey()
	check(t, thief.Stop())

	wantError(t, s.TryRestart(), "--disown-key "+string(id))
	_ = s.Stop()
	_, err := recovery.Open(ctx, s.site())
	wantError(t, err, "--disown-key "+string(id))
	_, err = recovery.Open(ctx, s.site(), id, s.Key().ID())
	wantError(t, err, "is in the keyring")
	r, err := recovery.Open(ctx, s.site(), id)
	check(t, err)
	changes, err := recovery.Plan(r.Roster, r.Roster)
	check(t, err)
	approved, err := recovery.Approve(changes, false)
	check(t, err)
	_, err = r.Apply(ctx, approved, 1)
	check(t, err)
	s.Restart()
	s.ChangeKey()
	s.wantServing(s.Trust(), false)
}
