// Package demo shows the real components at work on a temporary store.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/service"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops/embedded"
	"github.com/keygrove/keygrove/publisher"
)

const (
	group   = "payments"
	message = "the vault code is 4711"
	// timeout allows for a slow disk. The demo normally takes seconds.
	timeout = 5 * time.Minute
)

type demo struct {
	out       io.Writer
	dir       string
	service   *service.Service
	conn      *nats.Conn
	publisher *publisher.Publisher
	members   []*member.Member
}

// Run performs the demo, prints each step to w, and removes its files. It fails if any
// step has an unexpected result.
func Run(ctx context.Context, w io.Writer) (err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	d := &demo{out: w}
	if d.dir, err = os.MkdirTemp("", "keygrove-demo-"); err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(d.dir) }()
	if d.service, err = service.StartEmbedded(ctx, coordinator.Config{Dir: d.dir}, embedded.Config{Listen: "127.0.0.1:0"}); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.service.Stop()) }()
	if d.conn, err = d.service.Embedded.Connect(); err != nil {
		return err
	}
	defer d.conn.Close()
	defer func() {
		for _, m := range d.members {
			m.Close()
		}
	}()
	if d.publisher, err = publisher.New(d.conn, publisher.Config{Trust: d.service.Key(), Actor: "demo"}); err != nil {
		return err
	}
	for _, step := range []func(context.Context) error{d.service.AwaitReady, d.runSteps, d.replicas, d.verify, d.compare} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	d.printf("\nNext: run `coordinator serve`. examples/orders is a whole service with replicas.")
	return nil
}

func (d *demo) printf(format string, args ...any) { fmt.Fprintf(d.out, format+"\n", args...) }

func (d *demo) runSteps(ctx context.Context) error {
	d.printf("1. Members come and go, through a NATS server and a coordinator on a temporary store")
	var cast [3]*member.Member
	for i, name := range []string{"alice", "bob", "carol"} {
		var err error
		if cast[i], err = d.admit(ctx, name); err != nil {
			return err
		}
	}
	alice, bob, carol := cast[0], cast[1], cast[2]
	if err := d.churn(ctx); err != nil {
		return err
	}

	d.printf("\n2. Only today's members read")
	left, err := d.publisher.Leave(ctx, group, "bob")
	if err != nil {
		return err
	}
	if err := alice.Await(ctx, left.Epoch); err != nil {
		return err
	}
	sealed, err := alice.Seal(ctx, []byte(message), nil)
	if err != nil {
		return err
	}
	dave, err := d.admit(ctx, "dave")
	if err != nil {
		return err
	}
	d.printf("   bob is removed, alice seals a message in epoch %d, and then dave joins", left.Epoch)
	return errors.Join(
		d.read(ctx, "carol, a member", carol, sealed, nil),
		d.read(ctx, "bob, removed", bob, sealed, member.ErrNotMember),
		d.read(ctx, "dave, a latecomer", dave, sealed, member.ErrNotEntitled))
}

func (d *demo) admit(ctx context.Context, name string) (*member.Member, error) {
	identity, err := member.GenerateIdentity(member.MLKEM768X25519)
	if err != nil {
		return nil, err
	}
	if _, err := d.publisher.Join(ctx, group, name, identity.KeyID()); err != nil {
		return nil, err
	}
	m, err := member.Follow(ctx, d.conn, member.Config{Group: group, Name: name, Identity: identity, Trust: d.service.Key()})
	if err == nil {
		d.members = append(d.members, m)
	}
	return m, err
}

func (d *demo) read(ctx context.Context, who string, m *member.Member, sealed []byte, want error) error {
	plaintext, err := m.Open(ctx, sealed, nil)
	switch {
	case err == nil && want != nil:
		return fmt.Errorf("%s could read the message", who)
	case !errors.Is(err, want):
		return fmt.Errorf("%s: %w", who, err)
	case err == nil:
		d.printf("   %-18s reads %q", who, plaintext)
	default:
		d.printf("   %-18s cannot: %v", who, want)
	}
	return nil
}
