package coordinator_test

import (
	"errors"
	"testing"
	"time"

	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/coordinator/admin"
	"github.com/keygrove/keygrove/internal/coordinator/destroy"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/rekey"
)

func TestAMasterIsReplacedWhileServingAndThenDestroyed(t *testing.T) {
	t.Parallel()
	const crowd = 700 // more than move in one step
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	ring, client := keyring.In(s.Config.Dir), operator(s)
	aliceConfig := s.Enrol(group, "alice")
	alice, bob := s.Follow(aliceConfig), s.Join(group, "bob")
	underOld := sealAt(t, alice, 2)
	store(t, s, "crowd", joins(crowd)...)
	s.AwaitCommitted()

	id, err := ring.AddMaster()
	check(t, err)
	status, err := client.Install(ctx, id)
	check(t, err)
	old := status.Masters[0].ID
	request := destroy.Request{JetStream: s.Server.JetStream(), Trust: signed.SetOf(s.Key()), Dir: s.Config.Dir, Master: id, Timeout: time.Minute}
	_, err = destroy.Prepare(ctx, request)
	wantRefusal(t, err, "is the current one")

	progress := map[int]bool{}
	natstest.Eventually(t, "all have moved", func() bool {
		status, err = client.Status(ctx)
		check(t, err)
		progress[status.Masters[0].Members] = true
		return status.Masters[0].Members == 0
	})
	if now := status.Masters[1]; !now.Current || now.Members != crowd+2 || len(progress) < 2 {
		t.Errorf("ended on %+v after %v", now, progress)
	}
	wantOpen(t, s.Follow(aliceConfig), underOld)

	request.Master = old
	plan, err := destroy.Prepare(ctx, request)
	check(t, err)
	_, err = plan.Do(ctx)
	check(t, err)
	s.Restart()
	wantOpen(t, bob, sealAt(t, alice, s.Rotate(group)))
	if _, err := s.Follow(aliceConfig).Open(ctx, underOld, nil); !errors.Is(err, member.ErrNotEntitled) {
		t.Errorf("data under the destroyed master gave %v", err)
	}
	_, err = audit.Verify(ctx, s.Log, s.Key(), audit.Options{})
	check(t, err)
	if report := verify(t, s); report.MissingMasters[old] == 0 || report.Recomputed == 0 {
		t.Errorf("with the keyring: %+v", report)
	}
}

func TestAMasterThatTheLeaderLacksIsNotInstalled(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	_, err := operator(s).Install(ctx, rekey.MasterID{1})
	wantRefusal(t, err, "not in the leader's keyring")

	before, err := operator(s).Status(ctx)
	check(t, err)
	var after admin.Status
	if after, err = operator(s).Install(ctx, before.Masters[0].ID); err != nil || after.Head != before.Head {
		t.Errorf("installing the current master again gave %+v, %v", after, err)
	}
}
