// Producer seals each line of its input as an order, and puts it on a work queue.
package main

import (
	"bufio"
	"context"
	"log"
	"os"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops/connect"
)

func main() {
	if err := run(context.Background()); err != nil {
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
	orders := bufio.NewScanner(os.Stdin)
	for orders.Scan() {
		sealed, err := m.SealMsg(ctx, &nats.Msg{Subject: "orders.new", Data: orders.Bytes()})
		if err != nil {
			return err
		}
		if _, err := client.JetStream.PublishMsg(ctx, sealed); err != nil {
			return err
		}
	}
	return orders.Err()
}
