package coordinator_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/admin"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/publisher"
	"github.com/keygrove/keygrove/trust"
)

// withKeyringOf returns a coordinator's settings for a new data directory with a copy of its keyring.
func withKeyringOf(t *testing.T, s *servicetest.Service) coordinator.Config {
	config := s.Config
	config.Dir = t.TempDir()
	check(t, keyring.In(s.Config.Dir).CopyTo(keyring.In(config.Dir)))
	return config
}

func trusting(config member.Config, keys trust.Set) member.Config {
	config.Trust, config.TrustSet = trust.Key{}, keys
	return config
}

func keyStates(t *testing.T, s *servicetest.Service) (states []admin.KeyState) {
	status, err := s.Operator().Status(servicetest.Context(t))
	check(t, err)
	for _, key := range status.SigningKeys {
		states = append(states, key.State)
	}
	return states
}

func TestAPlannedChangeOfSigningKeyFailsNoCall(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t, func(c *coordinator.Config) { c.HeadInterval = 50 * time.Millisecond })
	ctx, standbyConfig := servicetest.Context(t), withKeyringOf(t, s)
	standby, err := servicetest.Run(t, standbyConfig)
	check(t, err)
	<-standby.Serving()
	oneKey := s.Enrol(group, "alice")
	config := trusting(oneKey, s.Trust())
	alice := s.Follow(config)
	old := sealAt(t, alice, 1)

	var rounds atomic.Int64
	var stop atomic.Bool
	var load errgroup.Group
	nc := s.Server.Connect()
	round := func() error {
		rotated, err := s.Publisher.Rotate(ctx, group)
		if err != nil {
			return err
		}
		if err := alice.Await(ctx, rotated.Epoch); err != nil {
			return err
		}
		sealed, err := alice.Seal(ctx, nil, nil)
		if err != nil {
			return err
		}
		restarted, err := member.Follow(ctx, nc, config)
		if err != nil {
			return err
		}
		defer restarted.Close()
		_, errNew := restarted.Open(ctx, sealed, nil)
		_, errOld := restarted.Open(ctx, old, nil)
		return errors.Join(errNew, errOld)
	}
	load.Go(func() (err error) {
		defer stop.Store(true)
		for ; err == nil && !stop.Load(); rounds.Add(1) {
			err = round()
		}
		return err
	})
	underLoad := func() {
		from := rounds.Load()
		natstest.Eventually(t, "more calls are made", func() bool { return stop.Load() || rounds.Load() > from+3 })
	}

	underLoad()
	id := s.AddKey(standbyConfig.Dir)
	first, err := trust.Load(datadir.Dir(s.Config.Dir).Trust())
	if check(t, err); first != oneKey.Trust {
		t.Error("adding a key changed what a reader of one key gets")
	}
	wantOpen(t, s.Follow(oneKey), old)
	s.InstallKey(id)
	s.InstallKey(id)
	underLoad()
	s.RetireKeys(standbyConfig.Dir)
	s.ChangeKey(standbyConfig.Dir)
	underLoad()
	check(t, s.Stop())
	check(t, standby.AwaitReady(ctx))
	underLoad()
	stop.Store(true)
	check(t, load.Wait())

	natstest.Eventually(t, "the standby knows of both retirements", func() bool {
		return slices.Equal(keyStates(t, s), []admin.KeyState{admin.KeyRetired, admin.KeyRetired, admin.KeyInForce})
	})
	receipt, err := ask.Until[events.Receipt](ctx, ask.Client{Conn: nc, Verifier: new(s.Operator().Verifier)},
		signed.Receipt, s.Config.Namespace.Subject(events.TopicAskReceipt, group), ask.Question{Seq: 1})
	if err != nil || receipt.Epoch != 1 {
		t.Errorf("a receipt of the first key's time: %+v, %v", receipt, err)
	}
	masters, err := keyring.In(s.Config.Dir).Masters()
	check(t, err)
	_, err = audit.Verify(ctx, s.Log, s.Trust(), audit.Options{Masters: masters})
	check(t, err)

	_, err = member.Follow(ctx, nc, oneKey)
	wantRefusal(t, err, "the trust file lacks the current signing key")
	p, err := publisher.New(nc, publisher.Config{Trust: first})
	check(t, err)
	_, err = p.Status(ctx, group)
	wantRefusal(t, err, "the trust file lacks the current signing key")
}

func TestAThiefOfTheSigningKeyCannotNameTheNext(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	ctx, before := servicetest.Context(t), s.Trust().Entries()
	config := s.Enrol(group, "alice")
	old := sealAt(t, s.Follow(config), 1)
	stolen, err := keyring.In(s.Config.Dir).Signer(s.Config.Namespace)
	check(t, err)

	// The thief serves the same deployment on another server.
	thiefDir := withKeyringOf(t, s).Dir
	thief := servicetest.Start(t, func(c *coordinator.Config) { c.Dir = thiefDir })
	_, err = thief.Publisher.Join(ctx, group, "alice", config.Identity.KeyID())
	check(t, err)
	followThief := func(keys trust.Set) error {
		m, err := member.Follow(ctx, thief.Server.Connect(), trusting(config, keys))
		if err == nil {
			m.Close()
		}
		return err
	}
	check(t, followThief(s.Trust()))

	s.ChangeKey()
	wantRefusal(t, followThief(s.Trust()), string(stolen.Public.ID()), "is retired")
	thief.ChangeKey()
	var both errgroup.Group
	for _, keys := range []trust.Set{trust.NewSet(before[0]), s.Trust()} {
		both.Go(func() error {
			if err := followThief(keys); !errors.Is(err, member.ErrForged) {
				return fmt.Errorf("a member took the thief's next key: %w", err)
			}
			return nil
		})
		_, err = audit.Verify(ctx, thief.Log, keys, audit.Options{})
		wantRefusal(t, err, "which the trust file lacks")
	}
	check(t, both.Wait())

	// In the real log, what the old key signs is a stray: the thief's own change of key too.
	l, a := ledger.New(stolen.Verifier), ledger.NewAssembler(stolen.Verifier, ledger.Origin(stolen.Verifier))
	end, err := s.Log.Rekey.Last(ctx)
	check(t, err)
	check(t, ledger.Replay(ctx, a, s.Log.Rekey.Read(ctx, 0, end), s.Log.Membership.Read(ctx, 0, 1), func(b *ledger.Batch) error {
		_, err := l.Fold(b, ledger.Checks{})
		return err
	}))
	thiefKeys, err := keyring.In(thiefDir).SigningKeys(s.Config.Namespace)
	check(t, err)
	forged, err := l.SignKeyChange(stolen, thiefKeys[1].Signer, a, time.Now())
	check(t, err)
	_, err = s.Log.Rekey.Append(ctx, forged)
	check(t, err)
	_, err = audit.Verify(ctx, s.Log, s.Trust(), audit.Options{})
	wantRefusal(t, err, "after its time")

	s.Rotate(group)
	s.Restart()
	wantOpen(t, s.Follow(trusting(config, s.Trust())), old)
	if report, err := audit.Verify(ctx, s.Log, s.Trust(), audit.Options{}); err != nil || report.Strays != uint64(len(forged)) {
		t.Errorf("%+v, %v", report, err)
	}
}

func TestAMemberGoesOnOnceItsTrustFileHasTheSigningKey(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t, func(c *coordinator.Config) { c.HeadInterval = 50 * time.Millisecond })
	path := filepath.Join(t.TempDir(), "copy.pub")
	check(t, os.WriteFile(path, s.Trust().PEM(), 0o600))
	keys, err := trust.LoadSet(path)
	check(t, err)
	config := trusting(s.Enrol(group, "alice"), keys)
	config.MaxStaleness = 200 * time.Millisecond
	alice := s.Follow(config)

	s.ChangeKey()
	epoch := s.Rotate(group)
	natstest.Eventually(t, "sealing fails, and says why", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		_, err := alice.Seal(ctx, nil, nil)
		return err != nil && strings.Contains(err.Error(), "the trust file lacks the current signing key")
	})
	check(t, os.WriteFile(path, s.Trust().PEM(), 0o600))
	natstest.Eventually(t, "the member has the new epoch", func() bool { return alice.Await(servicetest.Context(t), epoch) == nil })
	sealAt(t, alice, epoch)
}

func TestRefusesAChangeOfSigningKeyThatWouldDoHarm(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	ctx, operator, first := servicetest.Context(t), s.Operator(), s.Key().ID()
	retire := func(ids ...trust.ID) error {
		_, err := operator.RetireKeys(ctx, datadir.Dir(s.Config.Dir), keyring.In(s.Config.Dir), ids...)
		return err
	}
	install := func(id trust.ID) error {
		_, err := operator.InstallKey(ctx, id)
		return err
	}
	wantRefusal(t, retire(), "has replaced no signing key")
	wantRefusal(t, retire(first), "is the one that signs")
	wantRefusal(t, retire("0123456789abcdef"), "not in the keyring")
	wantRefusal(t, install("../signing"), "not in the keyring")

	unused := s.AddKey()
	check(t, retire(unused))
	check(t, retire(unused))
	wantRefusal(t, install(unused), string(unused))
	if len(s.Trust().Entries()) != 1 {
		t.Error("a key that was retired unused is still listed")
	}

	standbyConfig := withKeyringOf(t, s)
	standby, err := servicetest.Run(t, standbyConfig)
	check(t, err)
	id := s.AddKey()
	natstest.Eventually(t, "each coordinator hears the other", func() bool {
		status, err := operator.Status(ctx)
		return err == nil && status.Leading && len(status.Coordinators) == 2
	})
	_, err = ask.Once[admin.Status](ctx, ask.Client{Conn: operator.Conn}, signed.Status,
		s.Config.Namespace.AdminSubject(admin.VerbInstallKey), ask.Question{SigningKey: id})
	wantRefusal(t, err, "lacks signing key "+string(id), "would stop")

	check(t, standby.Stop())
	s.InstallKey(id)
	wantRefusal(t, install(first), "was in force before")
	standby, err = servicetest.Run(t, standbyConfig)
	check(t, err)
	<-standby.Done()
	wantRefusal(t, standby.Stop(), "signing key "+string(id)+" is not in the keyring", "copy its file")
}

func TestRetiringASigningKeyCannotHarmAnotherNamespace(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t, func(c *coordinator.Config) { c.Namespace = "other" })
	s.Restart(func(c *coordinator.Config) { c.Namespace = "" })
	s.InstallKey(s.AddKey())
	_, err := s.Operator().RetireKeys(servicetest.Context(t), datadir.Dir(s.Config.Dir), keyring.In(s.Config.Dir))
	wantRefusal(t, err, "namespace other has used")

	check(t, os.Remove(filepath.Join(s.Config.Dir, "other.highwater")))
	s.RetireKeys()
	err = s.TryRestart(func(c *coordinator.Config) { c.Namespace = "other" })
	if wantRefusal(t, err, "can serve no other"); coordinator.NeedsRecovery(err) {
		t.Error("a sound log was taken for damaged")
	}
}

func TestASnapshotOutlastsAChangeOfSigningKey(t *testing.T) {
	t.Parallel()
	observe, logs := observeLogs()
	s := servicetest.Start(t, observe, func(c *coordinator.Config) { c.SnapshotEvery = 1 })
	config := s.Enrol(group, "alice")
	old := sealAt(t, s.Follow(config), 1)
	s.Rotate(group)
	s.Restart()
	s.ChangeKey()
	logs.TakeAll()
	s.Restart()
	natstest.Eventually(t, "the log before the snapshot is checked", func() bool {
		return logs.FilterMessage("the log before the snapshot is whole").Len() == 1
	})
	s.Rotate(group)
	wantOpen(t, s.Follow(trusting(config, s.Trust())), old)
}
