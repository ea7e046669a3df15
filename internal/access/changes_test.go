package access_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"
	"golang.org/x/sync/errgroup"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops/connect"
)

func TestEmbeddedChangesDisturbNobody(t *testing.T) {
	d := startEmbedded(t)
	publisher, member := d.client(t, "p", access.Publisher, "ours").Conn(), d.client(t, "m", access.Member, "ours").Conn()

	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var (
		traffic errgroup.Group
		acked   uint64
	)
	traffic.Go(func() error {
		for ; ctx.Err() == nil; acked++ {
			sub, err := member.SubscribeSync("keygrove.live.head.ours")
			if err != nil {
				return err
			}
			_, err = publisher.Request(ours, nil, timeout)
			if err = errors.Join(err, sub.Unsubscribe()); err != nil {
				return err
			}
		}
		return nil
	})
	for i := range 5 {
		name := fmt.Sprint("u", i)
		d.client(t, name, access.Member, "ours")
		d.revoke(name)
	}
	stop()
	check(t, traffic.Wait())
	if stored := d.stored(t)[ours+".by.p"]; acked == 0 || stored != acked {
		t.Errorf("%d events are stored, of %d acknowledged", stored, acked)
	}
}

func TestRevokeDropsOnlyThatUser(t *testing.T) {
	onBoth(t, func(t *testing.T, d *deployment) {
		login := d.issue(access.User{Name: "leaver", Role: access.Publisher, Groups: []string{"ours"}})
		operator := d.issue(access.User{Name: "deputy", Role: access.Operator})
		replica := d.client(t, "billing", access.Service, "ours").Conn()
		leavers := []*nats.Conn{dial(t, login).Conn(), dial(t, login).Conn(), dial(t, operator).Conn(), replica}
		stayer, member := d.client(t, "stayer", access.Publisher, "ours").Conn(), d.client(t, "m", access.Member, "ours").Conn()
		rekeys, err := member.SubscribeSync("keygrove.live.rekey.ours")
		check(t, err)
		request(t, leavers[0], &nats.Msg{Subject: ours})

		d.revoke("deputy")
		d.revoke("billing")
		d.revoke("leaver")
		for _, nc := range leavers {
			_ = nc.Publish(ours, nil) // it may or may not know by now
		}
		if _, err := connect.Dial(login); !errors.Is(err, nats.ErrAuthorization) {
			t.Errorf("dialling with a revoked key gave %v", err)
		}
		for _, nc := range leavers {
			natstest.Eventually(t, "a revoked connection to give up", nc.IsClosed)
		}

		request(t, stayer, &nats.Msg{Subject: ours})
		d.sendUntilHeard(t, "keygrove.live.rekey.ours", rekeys)
		if got := d.stored(t); got[ours+".by.leaver"] != 1 || got[ours+".by.stayer"] != 1 || got[ours] != 0 {
			t.Errorf("the streams hold %v, want the two events from before and after", got)
		}
		for _, nc := range []*nats.Conn{stayer, member, d.coordinator.Conn()} {
			if nc.Stats().Reconnects > 0 {
				t.Error("another user was disconnected")
			}
		}

		// The name is free again, and carries nothing over.
		again := d.client(t, "leaver", access.Publisher, "theirs").Conn()
		refused(t, again, ours)
		request(t, again, &nats.Msg{Subject: "keygrove.membership.theirs"})
	})
}

func TestAPublicKeyAloneOpensNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, d *deployment) {
		public := d.client(t, "m", access.Member, "ours").Conn().Opts.Nkey
		stranger, err := nkeys.CreateUser()
		check(t, err)
		for name, option := range map[string]nats.Option{
			"another key's signature": nats.Nkey(public, stranger.Sign),
			"no signature":            nats.Nkey(public, func([]byte) ([]byte, error) { return nil, nil }),
			"as a user name":          nats.UserInfo(public, ""),
			"as a token":              nats.Token(public),
		} {
			if _, err := connect.Dial(d.anonymous, option); !errors.Is(err, nats.ErrAuthorization) {
				t.Errorf("%s: got %v", name, err)
			}
		}
	})
}
