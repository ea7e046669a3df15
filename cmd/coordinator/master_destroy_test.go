package main

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/admin"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/rekey"
)

// A deployment is a running service, and the machine that has its data directory.
type deployment struct {
	*servicetest.Service
	m *machine
}

func startDeployment(t *testing.T) deployment {
	s := deployment{servicetest.Start(t), newMachine(t, nil)}
	s.m.dir = s.Config.Dir
	s.m.flags = []string{"--server", s.Server.URL()}
	return s
}

func (s deployment) status() admin.Status { return s.m.status(s.Server.Connect(), s.Config.Namespace) }

// replaceMaster returns the old master once no member uses it.
func (s deployment) replaceMaster(next rekey.MasterID) rekey.MasterID {
	s.m.run(0, "Installed", "master", "install", next.String(), "--namespace", s.Config.Namespace.String())
	natstest.Eventually(s.m.t, "members have moved", func() bool { return s.status().Masters[0].Members == 0 })
	return s.status().Masters[0].ID
}

func (s deployment) addMaster() rekey.MasterID {
	return servicetest.Must(keyring.In(s.m.dir).AddMaster())
}

func TestDestroySaysWhatIsLostAndEndsItsServing(t *testing.T) {
	t.Parallel()
	s, ctx := startDeployment(t), servicetest.Context(t)
	alice := s.Enrol("staff", "alice")
	s.Rotate("staff")
	sealed := servicetest.Must(s.Follow(alice).Seal(ctx, []byte("old"), nil))
	s.Enrol("gone", "bob")
	s.Leave("gone", "bob")
	old := s.replaceMaster(s.addMaster())
	s.Enrol("later", "carol")

	const dates = `( +\d{4}-\d\d-\d\dT\S+Z){2}\n`
	want := regexp.MustCompile(`UNTIL\nkeygrove +gone +1` + dates + `keygrove +staff +1-2` + dates + `To keep .*keygrove rewrap`)
	if got := s.m.run(0, "Nothing was destroyed", "master", "destroy", old.String(), "--dry-run"); !want.MatchString(got) {
		t.Errorf("it listed:\n%s", got)
	}
	servicetest.Must(s.Follow(alice).Open(ctx, sealed, nil))

	newcomer := s.Follow(alice)
	if got := s.m.run(0, "unreadable for good", "master", "destroy", old.String()); !regexp.MustCompile(`^Destroyed master .*\n$`).MatchString(got) {
		t.Errorf("a script reads %q", got)
	}
	if _, err := newcomer.Open(ctx, sealed, nil); !errors.Is(err, member.ErrNotEntitled) {
		t.Errorf("straight afterwards, old data gives %v", err)
	}
	s.m.run(1, "is not in", "master", "destroy", old.String())
}

func TestDestroyNamesAStandbyThatHoldsTheMaster(t *testing.T) {
	t.Parallel()
	s := startDeployment(t)
	next, config := s.addMaster(), s.Config
	config.Dir = t.TempDir()
	s.m.check(keyring.In(s.m.dir).CopyTo(keyring.In(config.Dir)))
	<-servicetest.Must(servicetest.Run(t, config)).Serving()
	old := s.replaceMaster(next)
	s.m.awaitStandby(s.Server.Connect())
	standby := servicetest.Must(coordinator.RunningIn(config.Dir))
	s.m.run(0, "coordinator "+standby+" still holds the master", "master", "destroy", old.String())

	s.m.dir = config.Dir
	s.m.run(0, "Destroyed", "master", "destroy", old.String())
	if s.status().Masters[0].InKeyring {
		t.Error("a coordinator still holds it")
	}
}

func TestDestroyFailsIfTheLocalCoordinatorDoesNotConfirm(t *testing.T) {
	t.Parallel()
	s := startDeployment(t)
	old := s.replaceMaster(s.addMaster())
	// As a coordinator that hangs does, this holds the directory and answers nothing.
	hung := t.TempDir()
	s.m.check(keyring.In(s.m.dir).CopyTo(keyring.In(hung)))
	defer servicetest.Must(coordinator.LockDir(hung)).Close()
	s.m.flags = append(s.m.flags, "--trust", filepath.Join(s.m.dir, datadir.TrustFile))
	s.m.dir = hung
	s.m.run(1, "has not confirmed", "master", "destroy", old.String(), "--timeout", "5s")
}

func TestAMasterThatAnotherNamespaceNeedsIsNotDestroyed(t *testing.T) {
	t.Parallel()
	s := startDeployment(t)
	serve := func(ns events.Namespace) { s.Restart(func(c *coordinator.Config) { c.Namespace = ns }) }
	s.Enrol("staff", "alice")
	serve("eu")
	next := s.addMaster()
	old := s.replaceMaster(next)
	destroy := []string{"master", "destroy", old.String(), "--namespace", "eu"}
	s.m.run(1, "namespace keygrove shares the keyring", destroy...)

	serve("keygrove")
	s.replaceMaster(next)
	serve("eu")
	// Of a namespace whose log is on another server, nothing can be told.
	elsewhere := s.m.dir + "/us.highwater"
	s.m.check(os.WriteFile(elsewhere, nil, 0o600))
	s.m.run(1, "namespace us shares the keyring", destroy...)
	s.m.check(os.Remove(elsewhere))

	s.m.run(0, "keygrove   staff", destroy...)
	serve("keygrove")
}
