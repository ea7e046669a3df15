//go:build unix

package orders

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/keygrovetest"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/ops/connect"
)

// A shop is the example, running on a Keygrove service of its own.
type shop struct {
	*testing.T
	keygrove *keygrovetest.Service
	programs string
	bundles  map[string]string
}

func newShop(t *testing.T) shop {
	s := shop{T: t, programs: programs(t), keygrove: keygrovetest.Start(t), bundles: map[string]string{}}
	s.keygrove.Configure("orders", events.Settings{History: events.Duration(time.Hour), ReplicaTimeout: events.Duration(5 * time.Second)})
	for _, service := range []string{"producer", "worker"} {
		s.bundles[service] = s.keygrove.Bundle(service, "orders", "orders")
	}
	return s
}

func (s shop) start(service, input string) process {
	return start(s.T, filepath.Join(s.programs, service), s.bundles[service], input)
}

func (s shop) produce(prefix string, count int) {
	var orders strings.Builder
	for i := range count {
		fmt.Fprintf(&orders, "%s-%d\n", prefix, i)
	}
	if err := s.start("producer", orders.String()).Wait(); err != nil {
		s.Fatal(err)
	}
}

func (s shop) startWorkers(count int) (workers []process, names []string) {
	for range count {
		w := s.start("worker", "")
		workers, names = append(workers, w), append(names, w.name(s.T))
	}
	return workers, names
}

// opened counts distinct orders, since one that a dying worker has opened is delivered again.
func opened(workers ...process) int {
	var orders []string
	for _, w := range workers {
		orders = append(orders, w.orders()...)
	}
	slices.Sort(orders)
	return len(slices.Compact(orders))
}

// expired returns the replicas that the coordinator has ever removed.
func (s shop) expired() (names []string) {
	stream := ops.NewLog(must(jetstream.New(s.keygrove.Conn)), "").Membership
	for record, err := range stream.Read(s.Context(), 0, must(stream.Last(s.Context()))) {
		if strings.Contains(must(record, err).Subject, ".expired.") {
			names = append(names, events.Parse("orders", record.Data).Event.Member)
		}
	}
	return slices.Sorted(slices.Values(names))
}

func TestABacklogOutlivesEveryWorker(t *testing.T) {
	const producers, ordersEach = 10, 1000
	s := newShop(t)
	old, oldNames := s.startWorkers(3)
	client := must(connect.Open(s.bundles["worker"]))
	defer client.Close()
	must(client.JetStream.PauseConsumer(t.Context(), "ORDERS", "workers", time.Now().Add(time.Hour)))
	for i := range producers { // each joins and leaves, so the orders are from many epochs
		s.produce(fmt.Sprint("order", i), ordersEach)
	}

	if err := errors.Join(old[0].Process.Kill(), old[1].Process.Signal(syscall.SIGTERM), old[1].Wait()); err != nil {
		t.Fatal(err)
	}
	endOutage := s.keygrove.Outage()
	_ = old[2].Process.Kill()
	endOutage()
	workers, names := s.startWorkers(3)

	// These have yet to fetch the old keys, and must wait for the coordinator.
	endOutage = s.keygrove.Outage()
	must(client.JetStream.ResumeConsumer(t.Context(), "ORDERS", "workers"))
	endOutage()
	eventually(t, "a worker is busy", func() bool { return opened(workers[0]) > 0 })
	_ = workers[0].Process.Kill()
	eventually(t, "every order is opened", func() bool { return opened(workers...) == producers*ordersEach })

	eventually(t, "only two workers are members", func() bool {
		return must(s.keygrove.Publisher.Status(t.Context(), "orders")).Members == 2
	})
	killed := slices.Sorted(slices.Values([]string{oldNames[0], oldNames[2], names[0]}))
	if got := s.expired(); !slices.Equal(got, killed) {
		t.Errorf("%v were killed, and %v expired", killed, got)
	}

	s.keygrove.Remove("orders", names[1])
	s.produce("late", 100)
	eventually(t, "the late orders are opened", func() bool { return opened(workers...) == producers*ordersEach+100 })
	isLate := func(order string) bool { return strings.HasPrefix(order, "late") }
	if err := workers[1].Wait(); err == nil || slices.ContainsFunc(workers[1].orders(), isLate) {
		t.Errorf("the removed worker went on, and ended with %v", err)
	}
}
