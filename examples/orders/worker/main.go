// Worker takes orders off the work queue, opens them and prints them. Run any number of them.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops/connect"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	if stop(); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	client, err := connect.Open("") // the bundle in $KEYGROVE_BUNDLE
	if err != nil {
		return err
	}
	defer client.Close()
	m, err := member.Enrol(ctx, client.Conn, client.Name, member.Config{Group: "orders", TrustSet: client.TrustSet, Namespace: client.Namespace})
	if err != nil {
		return err
	}
	defer m.Close()

	queue := jetstream.StreamConfig{Name: "ORDERS", Subjects: []string{"orders.new"}, Retention: jetstream.WorkQueuePolicy}
	if _, err := client.JetStream.CreateOrUpdateStream(ctx, queue); err != nil {
		return err
	}
	consumer, err := client.JetStream.CreateOrUpdateConsumer(ctx, queue.Name, jetstream.ConsumerConfig{Durable: "workers", AckWait: 5 * time.Second})
	if err != nil {
		return err
	}
	consuming, err := consumer.Consume(func(msg jetstream.Msg) {
		if err := handle(ctx, m, msg); err != nil {
			log.Print(err)
		}
	}, jetstream.PullMaxMessages(100))
	if err != nil {
		return err
	}
	defer consuming.Stop()

	// This ends at a signal, or when an operator removes this worker.
	for stats := range m.WatchStats(ctx) {
		log.Printf("%s: %+v", m.Name(), stats)
	}
	if ctx.Err() != nil {
		return nil
	}
	return m.Stats().Err
}

func handle(ctx context.Context, m *member.Member, msg jetstream.Msg) error {
	order, err := m.OpenJetStreamMsg(ctx, msg)
	if member.IsPermanent(err) {
		return errors.Join(err, msg.Term())
	} else if err != nil {
		return errors.Join(err, msg.NakWithDelay(time.Second))
	}
	fmt.Printf("%s\n", order)
	return msg.Ack()
}
