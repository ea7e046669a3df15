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

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/service"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops"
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
	log       *ops.Log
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
	js, err := service.Dialer(d.service.Embedded)()
	if err != nil {
		return err
	}
	d.conn, d.log = js.Conn(), ops.NewLog(js, events.DefaultNamespace)
	defer d.conn.Close()
	defer func() {
		for _, m := range d.members {
			m.Close()
		}
	}()
	if d.publisher, err = publisher.New(d.conn, publisher.Config{Trust: d.service.Key(), Actor: "demo"}); err != nil {
		return err
	}
	for _, step := range []func(context.Context) error{d.service.AwaitReady, d.membership, d.replicas, d.verify, d.compare} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	d.printf("\nNext: run `coordinator serve`. examples/orders is a whole service with replicas.")
	return nil
}

func (d *demo) printf(format string, args ...any) { fmt.Fprintf(d.out, format+"\n", args...) }

func (d *demo) membership(ctx context.Context) error {
	d.printf("1. Members come and go, through a NATS server and a coordinator on a temporary store")
	var named [3]*member.Member
	for i, name := range []string{"alice", "bob", "carol"} {
		var err error
		if named[i], err = d.admit(ctx, name); err != nil {
			return err
		}
	}
	alice, bob, carol := named[0], named[1], named[2]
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

// replicas shows in one process what examples/orders does in several.
func (d *demo) replicas(ctx context.Context) error {
	const queue, order = "orders", "two teas"
	d.printf("\n3. Replicas enrol themselves, and with shared history they read what was waiting")
	if _, err := d.publisher.Configure(ctx, queue, events.Settings{History: events.Duration(time.Hour)}); err != nil {
		return err
	}
	config := member.Config{Group: queue, Trust: d.service.Key()}
	producer, err := member.Enrol(ctx, d.conn, "producer", config)
	if err != nil {
		return err
	}
	sealed, err := producer.Seal(ctx, []byte(order), nil)
	if producer.Close(); err != nil {
		return err
	}
	worker, err := member.Enrol(ctx, d.conn, "worker", config)
	if err != nil {
		return err
	}
	defer worker.Close()
	d.printf("   a producer seals an order and exits, and then %s enrols", worker.Name())
	return d.read(ctx, "the new worker", worker, sealed, nil)
}
