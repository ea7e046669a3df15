package member_test

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
)

func TestNobodyIsRefusedWhileTheirJoinWaits(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t, func(c *coordinator.Config) { c.BatchWindow = time.Second }), servicetest.Context(t)
	nc := s.Server.Connect()
	for _, op := range []string{"join", "refresh"} {
		identity := must(member.GenerateIdentity(member.X25519))
		event := fmt.Appendf(nil, `{"op":%q,"member":"alice","key_id":%q}`, op, identity.KeyID())
		must(nc.RequestWithContext(ctx, "keygrove.membership."+group, event))

		config := member.Config{Group: group, Name: "eve", Identity: identity, Trust: s.Key()}
		_, err := member.Follow(ctx, nc, config)
		wantError(t, err, member.ErrNotMember)
		config.Name = "alice"
		s.Follow(config)
	}
}

func TestABadAnswerIsAskedAgainAndNeverBlamesTheData(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	config := s.Enrol(group, "alice")
	sealed := seal(t, s.Follow(config), 1, "hello")
	s.Rotate(group)
	p := newRelay(t, s)
	var answers atomic.Int64
	everyOther := new(func(answer []byte) []byte {
		if answers.Add(1)%2 == 1 {
			answer[len(answer)/2] ^= 1
		}
		return answer
	})
	p.answers.Store(everyOther)
	alice := p.follow(config)

	p.breakAnswers()
	_, err := alice.Open(shortContext(t), sealed, nil)
	if wantError(t, err, member.ErrUnreachable); member.IsPermanent(err) {
		t.Errorf("%v counts as permanent", err)
	}
	p.answers.Store(everyOther)
	wantOpen(t, alice, sealed, "hello")
}

func setHistory(t *testing.T, s *servicetest.Service, history events.Duration) uint64 {
	return must(s.Publisher.Configure(servicetest.Context(t), group, events.Settings{History: history})).Epoch
}

func TestANewcomerReadsTheSharedHistoryInBlocks(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	alice := s.Join(group, "alice")
	private := seal(t, alice, 1, "private")
	shared := [][]byte{seal(t, alice, setHistory(t, s, events.Duration(time.Hour)), "shared")}
	s.Leave(group, "alice") // the empty group's epoch has no key
	bob := s.Join(group, "bob")
	for range 70 {
		shared = append(shared, seal(t, bob, s.Rotate(group), "shared"))
	}
	config := s.Enrol(group, "carol")
	for _, inOrder := range []func([][]byte) iter.Seq2[int, []byte]{slices.All[[][]byte], slices.Backward[[][]byte]} {
		carol := s.Follow(config)
		for _, sealed := range inOrder(shared) {
			wantOpen(t, carol, sealed, "shared")
		}
		if fetches := carol.Stats().Fetches; fetches > uint64(len(shared)/4) {
			t.Errorf("%d epochs took %d fetches", len(shared), fetches)
		}
	}

	carol := s.Follow(config)
	setHistory(t, s, events.NoHistory)
	wantRefusal(t, carol, shared[0], member.ErrNotEntitled)
	if err := s.Stop(); err != nil {
		t.Fatal(err)
	}
	_, err := carol.Open(servicetest.Context(t), private, nil)
	if wantError(t, err, member.ErrNotEntitled); !strings.Contains(err.Error(), "--history") {
		t.Errorf("the error does not name the setting: %v", err)
	}
}

func TestAMemberThatOnlyOpensIsSentNothing(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t, quickHeads), servicetest.Context(t)
	bob, config := s.Join(group, "bob"), s.Enrol(group, "alice")
	config.MaxStaleness = time.Second
	nc := s.Server.Connect()
	alice := must(member.Follow(ctx, nc, config))
	defer alice.Close()
	wantOpen(t, alice, seal(t, bob, alice.Epoch(), "hello"), "hello")

	before := nc.Stats().InMsgs
	natstest.Eventually(t, "alice is stale", func() bool { return alice.Stats().Staleness > config.MaxStaleness })
	heads := must(s.Server.Connect().SubscribeSync("keygrove.live.head." + group))
	for range 5 {
		must(heads.NextMsgWithContext(ctx))
	}
	if got := nc.Stats().InMsgs - before; got != 0 {
		t.Errorf("an idle reader got %d messages", got)
	}
	wantOpen(t, bob, seal(t, alice, 0, "hello"), "hello")
	natstest.Eventually(t, "a sealer is kept up to date", func() bool { return nc.Stats().InMsgs > before+5 })
}
