package coordinator_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
)

func TestABadEventIsRejectedAndTheNextGoesThrough(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	alice := s.Join(group, "alice")
	for _, tc := range []struct{ event, code string }{
		{``, "malformed"},
		{`join bob`, "malformed"},
		{"\xff\x00\x1b[2J", "malformed"},
		{`{"op":"join","member":"bob","reason":"` + strings.Repeat("x", 500_000) + `"}`, "too_large"},
		{`{"op":"join","member":"bob","member":"eve"}`, "duplicate_field"},
		{`{"op":"join"}`, "missing_field"},
		{`{"op":"promote","member":"bob"}`, "bad_op"},
		{`{"op":"rotate","id":{}}`, "bad_id"},
		{`{"op":"join","member":"b\u0000b"}`, "bad_member"},
		{`{"op":"join","member":"bob","weight":0}`, "bad_weight"},
		{`{"op":"join","member":"bob","weight":7}`, "bad_weight"},
		{`{"op":"join","member":"bob","weight":"NaN"}`, "bad_weight"},
		{`{"op":"join","member":"bob","key_id":"kg1"}`, "bad_key_id"},
		{`{"op":"configure","algorithm":"alg9"}`, "bad_setting"},
		{`{"op":"join","member":"alice"}`, "already_member"},
		{`{"op":"leave","member":"bob"}`, "unknown_member"},
		{`{"op":"configure","backward_secrecy":false}`, "group_not_empty"},
	} {
		_, err := s.Publisher.Await(ctx, group, store(t, s, group, tc.event))
		if r, ok := errors.AsType[*events.Rejection](err); !ok || string(r.Code) != tc.code || r.Reason == "" {
			t.Errorf("%.60q gave %v, want %s", tc.event, err, tc.code)
		}
	}
	if epoch := s.Rotate(group); epoch != 2 {
		t.Errorf("the next event made epoch %d", epoch)
	}
	check(t, alice.Await(ctx, 2))
	verify(t, s)
}

func TestABadGroupNameGetsAReceiptToo(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	nc := s.Server.Connect()
	sub, err := nc.SubscribeSync("keygrove.live.receipts." + events.NoGroup)
	check(t, errors.Join(err, nc.Flush()))
	store(t, s, "sales.emea", joins(1)...)

	m, err := sub.NextMsgWithContext(servicetest.Context(t))
	check(t, err)
	var heard events.Receipts
	check(t, json.Unmarshal(m.Data, &heard))
	if len(heard.Receipts) != 1 || heard.Receipts[0].Code != "bad_group" {
		t.Errorf("heard %s", m.Data)
	}
	s.Join(group, "alice")
	verify(t, s)
}

func TestARestartGoesOnFromTheLogAlone(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	alice, bob := s.Join(group, "alice"), s.Join(group, "bob")
	before := sealAt(t, bob, 2)
	check(t, s.Stop())
	store(t, s, group, `{"op":"leave","member":"bob"}`)

	s.Restart()
	after := sealAt(t, alice, 3)
	wantOpen(t, alice, before)
	if _, err := bob.Open(servicetest.Context(t), after, nil); !errors.Is(err, member.ErrNotMember) {
		t.Errorf("bob got %v", err)
	}
	if report := verify(t, s); report.Events != 3 || report.Recomputed != 3 {
		t.Errorf("got %+v", report)
	}
}

func TestABacklogIsCommittedInBoundedBatches(t *testing.T) {
	t.Parallel()
	const backlog, maxBatch = 1000, 64
	s := servicetest.Start(t, func(c *coordinator.Config) { c.MaxBatch = maxBatch })
	alice := s.Join(group, "alice")
	check(t, s.Stop())
	store(t, s, group, joins(backlog)...)

	s.Restart()
	status, err := s.Publisher.Status(servicetest.Context(t), group)
	check(t, err)
	if status.Members != backlog+1 || status.Epoch <= backlog/maxBatch {
		t.Errorf("got %+v", status)
	}
	wantOpen(t, alice, sealAt(t, s.Join(group, "bob"), status.Epoch+1))
	verify(t, s)
}

func TestEventsInABatchWindowShareAnEpoch(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t, func(c *coordinator.Config) { c.BatchWindow = 3 * time.Second })
	for _, text := range joins(5) {
		store(t, s, group, text)
	}
	s.AwaitCommitted()
	if status, err := s.Publisher.Status(servicetest.Context(t), group); err != nil || status.Epoch != 1 || status.Members != 5 {
		t.Errorf("got %+v, %v", status, err)
	}
}

func TestMembersFollowChangesOfAlgorithm(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	alice, bob := s.Join(group, "alice"), s.Join(group, "bob")
	store(t, s, group, joins(40)...)
	for i, algorithm := range []events.Algorithm{"reshape", "alg4", "balanced", "alg2", "reshape", "alg1"} {
		before := s.Rotate(group)
		if r, err := s.Publisher.Configure(ctx, group, events.Settings{Algorithm: algorithm}); err != nil || r.Epoch != before {
			t.Fatalf("switching to %s at epoch %d gave %+v, %v", algorithm, before, r, err)
		}
		_, err := s.Publisher.Join(ctx, group, fmt.Sprint("newcomer-", i), events.KeyID{})
		check(t, err)
		wantOpen(t, bob, sealAt(t, alice, s.Leave(group, fmt.Sprint("extra-", i))))
	}
	verify(t, s)
}

func TestNamespacesShareAServerAndNothingElse(t *testing.T) {
	t.Parallel()
	east := servicetest.Start(t, func(c *coordinator.Config) { c.Namespace = "east" })
	west := servicetest.StartOn(t, east.Server, func(c *coordinator.Config) { c.Namespace = "west" })
	sealed := sealAt(t, east.Join(group, "alice"), 1)
	if _, err := west.Join(group, "alice").Open(servicetest.Context(t), sealed, nil); !errors.Is(err, member.ErrForged) {
		t.Errorf("the other namespace's member got %v", err)
	}
	if verify(t, east).Events != 1 || verify(t, west).Events != 1 {
		t.Error("a log has the other's event")
	}
}

// Such commits have their keys derived on several cores.
func TestMembersFollowLargeCommitsWithoutAWelcome(t *testing.T) {
	t.Parallel()
	for _, backwardSecrecy := range []bool{true, false} {
		s, ctx := servicetest.Start(t), servicetest.Context(t)
		store(t, s, group, fmt.Sprintf(`{"op":"configure","backward_secrecy":%v}`, backwardSecrecy))
		members := []*member.Member{s.Join(group, "alice"), s.Join(group, "bob")}
		for _, op := range []string{"join", "refresh", "leave"} {
			check(t, s.Stop())
			for texts := range slices.Chunk(joins(3000), 1000) {
				for i := range texts {
					texts[i] = strings.Replace(texts[i], "join", op, 1)
				}
				store(t, s, group, texts...)
			}
			s.Restart(func(c *coordinator.Config) { c.BatchWindow = 200 * time.Millisecond })
			status, err := s.Publisher.Status(ctx, group)
			check(t, err)
			for _, m := range members {
				natstest.Eventually(t, "the rekey events", func() bool { return m.Epoch() == status.Epoch })
			}
			if _, page := get(s.Handler(), "/metrics"); strings.Contains(page, `result="granted"`) {
				t.Errorf("a member could not use a rekey event for many a %s", op)
			}
		}
		verify(t, s)
	}
}

func TestOneCommitCoversAsManyGroupsAsTheServerAllows(t *testing.T) {
	t.Parallel()
	const groups = 1200
	s := servicetest.StartOn(t, natstest.Start(t, natstest.Config("jetstream { limits { batch { max_msgs: 50000 } } }")))
	check(t, s.Stop())
	records := make([]events.Record, groups)
	for i := range records {
		records[i] = events.Record{Subject: fmt.Sprint("keygrove.membership.g", i), Data: []byte(joins(1)[0])}
	}
	servicetest.Must(s.Log.Membership.AppendAll(servicetest.Context(t), records))
	s.Restart(func(c *coordinator.Config) { c.MaxBatch, c.BatchWindow = groups, 3*time.Second })
	if commits := metric(t, s, "commits_total"); commits != 1 {
		t.Errorf("%v commits", commits)
	}
	s.Restart()
	if result, err := s.Publisher.Await(servicetest.Context(t), "g1100", 1101); err != nil || result.Epoch != 1 {
		t.Errorf("got %+v, %v", result, err)
	}
	verify(t, s)
}
