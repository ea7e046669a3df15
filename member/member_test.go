package member_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/publisher"
)

const group = "payments"

func seal(t *testing.T, m *member.Member, epoch uint64, text string) []byte {
	t.Helper()
	ctx := servicetest.Context(t)
	if err := m.Await(ctx, epoch); err != nil {
		t.Fatalf("%v did not reach epoch %d: %v", m, epoch, err)
	}
	sealed, err := m.Seal(ctx, []byte(text), nil)
	if err != nil {
		t.Fatalf("%v cannot seal: %v", m, err)
	}
	return sealed
}

func wantOpen(t *testing.T, m *member.Member, sealed []byte, want string) {
	t.Helper()
	if got, err := m.Open(servicetest.Context(t), sealed, nil); err != nil || string(got) != want {
		t.Fatalf("%v opened %q, %v; want %q", m, got, err, want)
	}
}

// wantError also checks that the error is none of the other kinds.
func wantError(t *testing.T, err, want error) {
	t.Helper()
	for _, kind := range []error{member.ErrNotMember, member.ErrNotEntitled, member.ErrForged, member.ErrUnreachable, member.ErrClosed} {
		if errors.Is(err, kind) != errors.Is(want, kind) {
			t.Fatalf("got error %v, want %v", err, want)
		}
	}
}

func wantRefusal(t *testing.T, m *member.Member, sealed []byte, want error) {
	t.Helper()
	_, err := m.Open(servicetest.Context(t), sealed, nil)
	wantError(t, err, want)
}

func TestOnlyCurrentMembersRead(t *testing.T) {
	t.Parallel()
	for _, algorithm := range []events.Algorithm{events.Balanced, events.Alg1, events.Alg2, events.Alg3, events.Alg4, events.Reshape} {
		t.Run(string(algorithm), func(t *testing.T) {
			s, ctx := servicetest.Start(t), servicetest.Context(t)
			if _, err := s.Publisher.Configure(ctx, group, events.Settings{Algorithm: algorithm}); err != nil {
				t.Fatal(err)
			}
			alice, bob, carol := s.Join(group, "alice"), s.Join(group, "bob"), s.Join(group, "carol")
			before := seal(t, alice, carol.Epoch(), "before")
			wantOpen(t, bob, before, "before")

			after := seal(t, alice, s.Leave(group, "bob"), "after")
			dave := s.Join(group, "dave")
			wantOpen(t, carol, after, "after")
			wantRefusal(t, bob, after, member.ErrNotMember)
			wantRefusal(t, dave, after, member.ErrNotEntitled)
			wantOpen(t, bob, before, "before")
			_, err := bob.Seal(ctx, nil, nil)
			wantError(t, err, member.ErrNotMember)
		})
	}
}

func TestBothSuitesAreWelcomed(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	alice := s.Join(group, "alice")
	for _, suite := range []member.Suite{member.MLKEM768X25519, member.X25519} {
		identity, err := member.GenerateIdentity(suite)
		if err != nil {
			t.Fatal(err)
		}
		config := member.Config{Group: group, Name: fmt.Sprint(suite), Identity: identity, Trust: s.Key()}
		joined, err := s.Publisher.Join(ctx, group, config.Name, identity.KeyID())
		if err != nil {
			t.Fatal(err)
		}
		wantOpen(t, s.Follow(config), seal(t, alice, joined.Epoch, "hello"), "hello")
	}
}

func TestMembersFollowWithoutBackwardSecrecy(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	if _, err := s.Publisher.Configure(ctx, group, events.Settings{BackwardSecrecy: new(false)}); err != nil {
		t.Fatal(err)
	}
	var members []*member.Member
	for i := range 8 {
		members = append(members, s.Join(group, fmt.Sprint(i)))
	}
	sealed := seal(t, members[1], s.Leave(group, "0"), "hello")
	wantRefusal(t, members[0], sealed, member.ErrNotMember)
	for _, m := range members[1:] {
		wantOpen(t, m, sealed, "hello")
	}
}

func TestChangedDataIsForged(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	alice, stranger := s.Join(group, "alice"), s.Join("other", "alice")
	sealed, err := alice.Seal(ctx, []byte("hello"), []byte("invoice 7"))
	if err != nil {
		t.Fatal(err)
	}
	if got, err := alice.Open(ctx, sealed, []byte("invoice 7")); err != nil || string(got) != "hello" {
		t.Fatalf("opened %q, %v", got, err)
	}
	_, err = alice.Open(ctx, sealed, []byte("invoice 8"))
	wantError(t, err, member.ErrForged)
	_, err = stranger.Open(ctx, sealed, []byte("invoice 7"))
	wantError(t, err, member.ErrForged)
	for i := range sealed {
		changed := bytes.Clone(sealed)
		changed[i] ^= 2
		for _, data := range [][]byte{changed, sealed[:i]} {
			_, err = alice.Open(ctx, data, []byte("invoice 7"))
			wantError(t, err, member.ErrForged)
		}
	}
}

func TestFollowSaysWhyItCannot(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	alice, bob := s.Enrol(group, "alice"), s.Enrol(group, "bob")
	for name, c := range map[string]struct {
		change func(*member.Config)
		want   error
	}{
		"unknown member":   {func(c *member.Config) { c.Name = "eve" }, member.ErrNotMember},
		"unknown group":    {func(c *member.Config) { c.Group = "other" }, member.ErrNotMember},
		"another identity": {func(c *member.Config) { c.Identity = bob.Identity }, member.ErrNotMember},
		"wrong trust":      {func(c *member.Config) { c.Trust[0]++ }, member.ErrForged},
	} {
		t.Run(name, func(t *testing.T) {
			config := alice
			c.change(&config)
			_, err := member.Follow(ctx, s.Server.Connect(), config)
			wantError(t, err, c.want)
		})
	}
}

func TestOldEpochsAreDroppedAndFetchedAgain(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	config := s.Enrol(group, "alice")
	config.KeepEpochs = 2
	alice := s.Follow(config)
	var sealed [][]byte
	for i := range 12 {
		s.Enrol("other", fmt.Sprint(i))
		sealed = append(sealed, seal(t, alice, s.Rotate(group), fmt.Sprint(i)))
	}
	if err := s.Stop(); err != nil {
		t.Fatal(err)
	}
	wantOpen(t, alice, sealed[9], "9")
	_, err := alice.Open(shortContext(t), sealed[8], nil)
	wantError(t, err, member.ErrUnreachable)

	s.Restart()
	restarted := s.Follow(config)
	for i, data := range sealed {
		wantOpen(t, alice, data, fmt.Sprint(i))
		wantOpen(t, restarted, data, fmt.Sprint(i))
		if epoch, err := member.EpochOf(data); err != nil || epoch != uint64(i+2) {
			t.Errorf("message %d is from epoch %d, %v", i, epoch, err)
		}
	}
}

func TestRefreshKeepsAMemberAndANewIdentityLocksTheOldOut(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	config := s.Enrol(group, "alice")
	alice, bob := s.Follow(config), s.Join(group, "bob")
	refreshed, err := s.Publisher.Refresh(ctx, group, "alice")
	if err != nil {
		t.Fatal(err)
	}
	early := seal(t, alice, refreshed.Epoch, "early")
	wantOpen(t, bob, early, "early")

	if config.Identity, err = member.GenerateIdentity(member.X25519); err != nil {
		t.Fatal(err)
	}
	if refreshed, err = s.Publisher.Refresh(ctx, group, "alice", publisher.WithKeyID(config.Identity.KeyID())); err != nil {
		t.Fatal(err)
	}
	late, renewed := seal(t, bob, refreshed.Epoch, "late"), s.Follow(config)
	wantRefusal(t, alice, late, member.ErrNotMember)
	wantOpen(t, renewed, late, "late")
	wantRefusal(t, renewed, early, member.ErrNotEntitled)
}

func TestExportedSecretsAgree(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	alice, bob := s.Join(group, "alice"), s.Join(group, "bob")
	secret, epoch, err := bob.Export(ctx, "srtp", 48)
	if err != nil || len(secret) != 48 {
		t.Fatalf("exported %d bytes, %v", len(secret), err)
	}
	next := s.Rotate(group)
	for _, c := range []struct {
		epoch uint64
		label string
		same  bool
	}{{epoch, "srtp", true}, {epoch, "other", false}, {next, "srtp", false}} {
		if got, err := alice.ExportAt(ctx, c.epoch, c.label, 48); err != nil || bytes.Equal(got, secret) != c.same {
			t.Errorf("%+v: the secrets are equal: %t, %v", c, !c.same, err)
		}
	}
}

func TestWatchYieldsEachEpochAndTheRemoval(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	s.Enrol(group, "bob")
	var got []string
	for update, err := range s.Join(group, "alice").Watch(servicetest.Context(t)) {
		switch {
		case err != nil:
			wantError(t, err, member.ErrNotMember)
			got = append(got, "removed")
			continue
		case update.Epoch == 2:
			s.Rotate(group)
			s.Rotate(group)
			s.Leave(group, "alice")
		}
		got = append(got, fmt.Sprint(update.Epoch))
	}
	if want := "2 3 4 removed"; strings.Join(got, " ") != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestManySendersDuringChurn(t *testing.T) {
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	alice, bob := s.Join(group, "alice"), s.Join(group, "bob")
	var senders sync.WaitGroup
	for range 4 {
		senders.Go(func() {
			for alice.Epoch() < 30 {
				sealed, err := alice.Seal(ctx, []byte("hello"), nil)
				if err == nil {
					_, err = bob.Open(ctx, sealed, nil)
				}
				if err != nil && !errors.Is(err, member.ErrNotEntitled) { // alice may still be at epoch 1
					t.Error(err)
					return
				}
			}
		})
	}
	for i := range 15 {
		s.Enrol(group, fmt.Sprint(i))
		if _, err := s.Publisher.Refresh(ctx, group, "bob"); err != nil {
			t.Error(err)
		}
	}
	senders.Wait()
}

func TestCloseForgetsKeys(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	alice := s.Join(group, "alice")
	sealed := seal(t, alice, 1, "hello")
	if got := fmt.Sprintf("%+v %#v", alice, alice); got != "payments/alice payments/alice" {
		t.Errorf("a member prints as %s", got)
	}
	alice.Close()
	wantRefusal(t, alice, sealed, member.ErrClosed)
	_, err := alice.Seal(t.Context(), nil, nil)
	wantError(t, err, member.ErrClosed)
}
