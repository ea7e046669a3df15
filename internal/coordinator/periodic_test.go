package coordinator_test

import (
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

func rotateEvery(d time.Duration) servicetest.Option {
	return func(c *coordinator.Config) { c.RotateEvery = d }
}

func TestKeysAreRotatedThroughTheLog(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	alice := s.Join(group, "alice")
	s.Enrol("emptied", "bob")
	emptied := s.Leave("emptied", "bob")

	s.Restart(rotateEvery(time.Second))
	check(t, alice.Await(ctx, 3))
	record, err := s.Log.Membership.Get(ctx, 4)
	check(t, err)
	if e := events.Parse(group, record.Data).Event; e.Op != events.OpRotate || e.Actor != "keygrove" {
		t.Errorf("the log has %s", record.Data)
	}
	if status, err := s.Publisher.Status(ctx, "emptied"); err != nil || status.Epoch != emptied {
		t.Errorf("the empty group is at %+v, %v", status, err)
	}
	verify(t, s)
}

func TestARestartDoesNotRepeatARotation(t *testing.T) {
	t.Parallel()
	const century = 100 * 365 * 24 * time.Hour
	s := servicetest.Start(t)
	s.Enrol(group, "alice")
	for _, outcome := range []string{"applied", "duplicate"} {
		s.Restart(rotateEvery(century))
		natstest.Eventually(t, "a rotation is "+outcome, func() bool { return metric(t, s, `events_total{outcome="`+outcome+`"}`) == 1 })
	}
	if status, err := s.Publisher.Status(servicetest.Context(t), group); err != nil || status.Epoch != 2 {
		t.Errorf("got %+v, %v", status, err)
	}
}
