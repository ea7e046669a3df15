package publisher_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/publisher"
)

const group = "team"

var noKey events.KeyID

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantRejection(t *testing.T, err error, code events.Code) {
	t.Helper()
	if r, ok := errors.AsType[*events.Rejection](err); !ok || r.Code != code {
		t.Errorf("got %v, want %s", err, code)
	}
}

func TestEachOperationSaysItsEpoch(t *testing.T) {
	t.Parallel()
	p, ctx := servicetest.Start(t).Publisher, servicetest.Context(t)
	weight, err := events.ParseWeight("0.25")
	check(t, err)
	var seq uint64
	at := func(epoch uint64) func(publisher.Result, error) {
		return func(r publisher.Result, err error) {
			t.Helper()
			if seq++; err != nil || r.Seq != seq || r.Epoch != epoch || r.Repeated || uuid.Validate(r.ID) != nil {
				t.Errorf("got %+v, %v; want epoch %d", r, err, epoch)
			}
		}
	}
	at(1)(p.Join(ctx, group, "alice", events.KeyID{1}))
	at(2)(p.Join(ctx, group, "bob", noKey, publisher.WithWeight(weight)))
	at(3)(p.Refresh(ctx, group, "alice", publisher.WithKeyID(events.KeyID{2})))
	at(3)(p.Reweigh(ctx, group, "alice", weight))
	at(4)(p.Rotate(ctx, group))
	at(4)(p.Configure(ctx, group, events.Settings{Algorithm: "reshape"}))
	at(5)(p.Leave(ctx, group, "bob"))

	status, err := p.MemberStatus(ctx, group, "alice")
	check(t, err)
	want := events.MemberStatus{Name: "alice", Weight: weight, KeyID: events.KeyID{2}, Since: 3}
	if status.Epoch != 5 || status.Members != 1 || status.Algorithm != "reshape" || *status.Member != want {
		t.Errorf("got %+v, %+v", status, status.Member)
	}
	if status, err := p.MemberStatus(ctx, group, "bob"); err != nil || status.Member != nil {
		t.Errorf("bob is %+v, %v", status.Member, err)
	}
}

func TestTheLogRecordsTheActorAndReason(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	p, err := publisher.New(s.Server.Connect(), publisher.Config{Actor: "hr"})
	check(t, err)
	for actor, options := range map[string][]publisher.Option{"hr": nil, "boss": {publisher.WithActor("boss")}} {
		result, err := p.Join(ctx, group, "by-"+actor, noKey, append(options, publisher.WithReason("hired"))...)
		check(t, err)
		record, err := s.Log.Membership.Get(ctx, result.Seq)
		check(t, err)
		if e := events.Parse(group, record.Data).Event; e.Actor != actor || e.Reason != "hired" || e.ID != result.ID {
			t.Errorf("stored %s", record.Data)
		}
	}
}

func TestWhatCouldNeverApplyIsNotStored(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	for _, name := range []string{"", "a.b", "*", ">", "a b"} {
		_, err := s.Publisher.Rotate(ctx, name)
		wantRejection(t, err, "bad_group")
	}
	_, err := s.Publisher.Leave(ctx, group, "a\nb")
	wantRejection(t, err, "bad_member")
	if last, err := s.Log.Membership.Last(ctx); last != 0 || err != nil {
		t.Errorf("%d events were stored, %v", last, err)
	}
}

func TestARepeatedIDGetsTheFirstOutcome(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	p, hire, early := s.Publisher, publisher.WithID("hire"), publisher.WithID("early")
	_, err := p.Leave(ctx, group, "alice", early)
	wantRejection(t, err, "unknown_member")
	first, err := p.Join(ctx, group, "alice", noKey, hire)
	check(t, err)
	_, err = p.Leave(ctx, group, "alice", early)
	wantRejection(t, err, "unknown_member")
	s.Leave(group, "alice")

	again, err := p.Join(ctx, group, "alice", noKey, hire)
	if err != nil || !again.Repeated || again.Seq != first.Seq || again.Epoch != first.Epoch {
		t.Errorf("got %+v, %v", again, err)
	}
	if status, err := p.Status(ctx, group); err != nil || status.Members != 0 {
		t.Errorf("got %+v, %v", status, err)
	}
	if elsewhere, err := p.Join(ctx, "other", "alice", noKey, hire); err != nil || elsewhere.Repeated {
		t.Errorf("the same id in another group gave %+v, %v", elsewhere, err)
	}
}

func TestAnotherChangeUnderATakenIDFails(t *testing.T) {
	t.Parallel()
	p, ctx, id := servicetest.Start(t).Publisher, servicetest.Context(t), publisher.WithID("employee-7")
	_, err := p.Join(ctx, group, "alice", noKey, id)
	check(t, err)
	for name, e := range map[string]events.Event{
		"a leave":          {Op: events.OpLeave, Member: "alice"},
		"another member":   {Op: events.OpJoin, Member: "bob"},
		"another identity": {Op: events.OpJoin, Member: "alice", KeyID: events.KeyID{1}},
	} {
		id(&e)
		if _, err := p.Publish(ctx, group, e); !errors.Is(err, publisher.ErrIDReused) {
			t.Errorf("%s gave %v", name, err)
		}
	}
	if again, err := p.Join(ctx, group, "alice", noKey, id, publisher.WithReason("retry")); err != nil || !again.Repeated {
		t.Errorf("the same change gave %+v, %v", again, err)
	}
}

func TestOverlappingCallsEachGetTheirOwnReceipt(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	var calls errgroup.Group
	for i := range 200 {
		calls.Go(func() error {
			group, name := fmt.Sprint(group, i%3), fmt.Sprint("member", i)
			joined, err := s.Publisher.Join(ctx, group, name, noKey)
			if err != nil {
				return err
			}
			status, err := s.Publisher.MemberStatus(ctx, group, name)
			if err == nil && (status.Member == nil || status.Member.Since != joined.Epoch) {
				err = fmt.Errorf("%s joined at epoch %d, and is %+v", name, joined.Epoch, status.Member)
			}
			return err
		})
	}
	check(t, calls.Wait())
}
