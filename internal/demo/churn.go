package demo

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/keygrove/keygrove/events"
)

const (
	initialMembers = 300
	changes        = 300 // each a leave and a join
)

// A population is generated members. One with more weight is likelier to leave.
type population struct {
	random  *rand.Rand
	present []events.Event
	joined  int
}

func (c *population) join() events.Event {
	c.joined++
	weight := events.Weight(100_000 + c.random.IntN(800_001))
	e := events.Event{Op: events.OpJoin, Member: fmt.Sprintf("worker-%d", c.joined), Weight: weight}
	c.present = append(c.present, e)
	return e
}

func (c *population) leave() events.Event {
	for {
		i := c.random.IntN(len(c.present))
		if leaver := c.present[i]; c.random.IntN(int(events.MaxWeight)) < int(leaver.Weight) {
			c.present = slices.Delete(c.present, i, i+1)
			return events.Event{Op: events.OpLeave, Member: leaver.Member}
		}
	}
}

func (d *demo) churn(ctx context.Context) (err error) {
	c := population{random: rand.New(rand.NewPCG(1, 1))} //nolint:gosec // Generated traffic is no secret.
	var traffic []events.Event
	for range initialMembers {
		traffic = append(traffic, c.join())
	}
	for range changes {
		traffic = append(traffic, c.leave(), c.join())
	}
	var last uint64
	for _, e := range traffic {
		if last, err = d.publisher.Submit(ctx, group, e); err != nil {
			return err
		}
	}
	if _, err := d.publisher.Await(ctx, group, last); err != nil {
		return err
	}
	status, err := d.publisher.Status(ctx, group)
	if err != nil {
		return err
	}
	d.printf("   %d generated members joined group %q and %d left: it has %d, at epoch %d", c.joined, group, changes, status.Members, status.Epoch)
	return nil
}
