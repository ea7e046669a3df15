package member_test

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/rekey"
)

// loseAnEpoch has a member follow a rotation that the log then loses. The member is behind a
// relay, and hears nothing more. The result is data that it sealed in the lost epoch.
func loseAnEpoch(t *testing.T, s *servicetest.Service, config member.Config) (*member.Member, *relay, []byte) {
	config.MaxStaleness = time.Hour
	rollBack := s.Checkpoint()
	s.Restart()
	p := newRelay(t, s)
	m := p.follow(config)
	epoch := s.Rotate(group)
	p.deliver(p.rekeyEvent(epoch))
	sealed := seal(t, m, epoch, "lost")
	rollBack()
	s.Restart()
	return m, p, sealed
}

func TestAWaitEndsOnTheHistoryOfTheReceipt(t *testing.T) {
	t.Parallel()
	for name, await := range map[string]func(context.Context, *member.Member, events.Receipt) error{
		"Await":        func(ctx context.Context, m *member.Member, r events.Receipt) error { return m.Await(ctx, r.Epoch) },
		"AwaitReceipt": func(ctx context.Context, m *member.Member, r events.Receipt) error { return m.AwaitReceipt(ctx, r) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, ctx := servicetest.Start(t), servicetest.Context(t)
			s.Enrol(group, "bob")
			alice, _, lost := loseAnEpoch(t, s, s.Enrol(group, "alice"))
			left, err := s.Publisher.Leave(ctx, group, "bob")
			if err != nil || left.Epoch != alice.Epoch() {
				t.Fatalf("the leave is at epoch %d, and alice at %d: %v", left.Epoch, alice.Epoch(), err)
			}
			if err := await(ctx, alice, left.Receipt); err != nil {
				t.Fatal(err)
			}
			sealed, _ := rekey.ParseSealed(seal(t, alice, 0, "not for bob"))
			want := rekey.Position{Epoch: left.Epoch}
			if copy(want.Context[:], left.Context[:]); !sealed.Names(want) || alice.Stats().Forks != 1 {
				t.Errorf("alice seals under a key that bob holds: %+v", alice.Stats())
			}
			wantOpen(t, alice, lost, "lost")
		})
	}
}

func TestAReceiptOfALostHistoryIsNeverReached(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	kept, err := s.Publisher.Join(ctx, group, "bob", events.KeyID{})
	config := s.Enrol(group, "alice")
	rollBack := s.Checkpoint()
	s.Restart()
	lost, lostErr := s.Publisher.Leave(ctx, group, "bob")
	if err := errors.Join(err, lostErr); err != nil {
		t.Fatal(err)
	}
	rollBack()
	s.Restart()
	alice := s.Follow(config)
	for range 3 { // the log is before, at and past the receipt's epoch
		if err := alice.AwaitReceipt(ctx, lost.Receipt); !errors.Is(err, member.ErrOtherHistory) {
			t.Errorf("at epoch %d, got %v", alice.Epoch(), err)
		}
		s.Rotate(group)
	}
	if err := alice.AwaitReceipt(ctx, kept.Receipt); err != nil {
		t.Errorf("a receipt from before alice joined gave %v", err)
	}
}

func TestAForkIsReportedAfterTheLogHasPassedIt(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t, quickHeads), servicetest.Context(t)
	bobConfig := s.Enrol(group, "bob")
	alice, p, _ := loseAnEpoch(t, s, s.Enrol(group, "alice"))
	forkedAt := alice.Epoch()
	s.Rotate(group)
	s.Rotate(group)
	epoch := s.Rotate(group)
	p.heads.Store(true)
	seal(t, alice, epoch, "")

	metrics := httptest.NewRecorder()
	s.Handler().ServeHTTP(metrics, httptest.NewRequestWithContext(ctx, http.MethodGet, "/metrics", nil))
	if alice.Stats().Forks != 1 || strings.Contains(metrics.Body.String(), "keygrove_fork_reports_total 0") {
		t.Errorf("the fork went unreported: %+v", alice.Stats())
	}
	hers, err := alice.ExportAt(ctx, forkedAt, "label", 32)
	his, bobErr := s.Follow(bobConfig).ExportAt(ctx, forkedAt, "label", 32)
	if err := errors.Join(err, bobErr); err != nil || !bytes.Equal(hers, his) {
		t.Errorf("the members disagree on epoch %d: %v", forkedAt, err)
	}
}

func TestAGapAloneIsNoFork(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t, quickHeads)
	p := newRelay(t, s)
	alice := p.follow(s.Enrol(group, "alice"))
	s.Rotate(group)
	epoch := s.Rotate(group)
	p.heads.Store(true)
	if seal(t, alice, epoch, ""); alice.Stats().Forks != 0 {
		t.Errorf("got %+v", alice.Stats())
	}
}

func TestDataOfALostEpochIsNotCalledForged(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t, quickHeads), servicetest.Context(t)
	bobConfig, carolConfig := s.Enrol(group, "bob"), s.Enrol(group, "carol")
	bobConfig.KeepEpochs = 1
	bob, p, sealed := loseAnEpoch(t, s, bobConfig)
	carol := s.Follow(carolConfig)
	for range 3 { // the log is before, at and past the data's epoch
		// Carol cannot know of the loss, so to her it could as well be another group's data.
		_, err := carol.Open(ctx, sealed, nil)
		if !errors.Is(err, member.ErrOtherHistory) || strings.Contains(err.Error(), "forged") {
			t.Errorf("at epoch %d, got %v", carol.Epoch(), err)
		}
		seal(t, carol, s.Rotate(group), "")
	}
	p.heads.Store(true)
	seal(t, bob, carol.Epoch(), "")
	seal(t, bob, s.Rotate(group), "") // so that bob forgets the lost key
	if _, err := bob.Open(ctx, sealed, nil); !errors.Is(err, member.ErrOtherHistory) || errors.Is(err, member.ErrForged) || !member.IsPermanent(err) {
		t.Errorf("a member that saw the fork got %v", err)
	}
}

// A member that only opens hears no heads, so it must ask before it relies on an epoch's number.
func TestAStaleReaderDoesNotAnswerFromALostHistory(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	bobConfig := s.Enrol(group, "bob")
	rollBack := s.Checkpoint()
	s.Restart()
	s.Rotate(group)
	config := s.Enrol(group, "alice") // in epoch 3
	config.MaxStaleness = time.Second
	p := newRelay(t, s)
	opener, exporter, refused := p.follow(config), p.follow(config), p.follow(config)
	rollBack()
	s.Restart()
	natstest.Eventually(t, "the readers are stale", func() bool { return refused.Stats().Staleness > config.MaxStaleness })

	_, err := refused.Seal(ctx, nil, nil)
	if wantError(t, err, member.ErrNotMember); refused.Stats().Forks != 1 {
		t.Errorf("a member whose join was lost reports no fork: %v", err)
	}
	must(s.Publisher.Join(ctx, group, "alice", config.Identity.KeyID())) // now in epoch 2
	bob := s.Follow(bobConfig)
	wantOpen(t, opener, seal(t, bob, 2, "hello"), "hello")
	epoch := s.Rotate(group)
	if hers := must(exporter.ExportAt(ctx, epoch, "label", 32)); !bytes.Equal(hers, must(bob.ExportAt(ctx, epoch, "label", 32))) {
		t.Errorf("the members disagree on epoch %d", epoch)
	}
}

func TestAWaitDoesNotEndOnAKeyThatIsInDoubt(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t, quickHeads), servicetest.Context(t)
	s.Enrol(group, "bob")
	config, rollBack := s.Enrol(group, "alice"), s.Checkpoint()
	s.Restart()
	lost := must(s.Publisher.Leave(ctx, group, "bob"))
	p := newRelay(t, s)
	alice := p.follow(config)
	rollBack()
	s.Restart()
	s.Rotate(group)
	p.breakAnswers()
	p.heads.Store(true)
	natstest.Eventually(t, "alice stops sealing", func() bool {
		_, err := alice.Seal(shortContext(t), nil, nil)
		return err != nil
	})
	for _, err := range []error{alice.AwaitReceipt(shortContext(t), lost.Receipt), alice.Await(shortContext(t), lost.Epoch)} {
		if !errors.Is(err, member.ErrUnreachable) {
			t.Errorf("got %v", err)
		}
	}
}
