package demo

import (
	"context"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/member"
)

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
