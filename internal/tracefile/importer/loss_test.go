package importer

import (
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

func TestABatchThatTheServerLosesIsSentAgain(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	s.Enrol("g", "a")
	sender, rollBack := newSender(t, s), s.Checkpoint()
	done := make(chan error, 1)
	go func() {
		_, err := sender.commit(ctx, nil, []message{{group: "g", data: []byte(`{"op":"leave","member":"a","id":"1"}`)}})
		done <- err
	}()
	natstest.Eventually(t, "the leave is stored", func() bool {
		last, _ := s.Log.Membership.Last(ctx)
		return last == 2
	})
	rollBack()
	_, err := s.Publisher.Submit(ctx, "g", events.Event{Op: events.OpRotate})
	must(t, err)
	s.Restart()
	must(t, <-done)
	if status, err := s.Publisher.Status(ctx, "g"); err != nil || status.Members != 0 {
		t.Errorf("got %+v, %v", status, err)
	}
}

func TestALeaveWithAReusedIDIsNotReportedAsADuplicate(t *testing.T) {
	t.Parallel()
	sender := newSender(t, servicetest.Start(t))
	send(t, sender, check(t, "group,op,member,id\ng,join,a,1\ng,join,b,2\ng,leave,b,3\n", Options{}))
	result := send(t, sender, check(t, "group,op,member,id\ng,leave,a,1\ng,leave,b,3\n", Options{}))
	if result.Rejected != 1 || result.Duplicates != 1 {
		t.Errorf("got %+v", result)
	}
}
