package coordinator

import (
	"fmt"

	"github.com/nats-io/nats.go"
)

// subscriptions are a coordinator's, which one goroutine at a time may change.
type subscriptions struct{ all []*subscription }

type subscription struct {
	subject string
	shared  bool
	handle  nats.MsgHandler
	open    *nats.Subscription
}

func (s *subscriptions) add(subject string, shared bool, handle nats.MsgHandler) {
	s.all = append(s.all, &subscription{subject: subject, shared: shared, handle: handle})
}

// join moves the shared subscriptions to a queue group, and opens those that are not open.
// The group "" closes them. With renew it opens all again, to retry one that was refused.
func (s *subscriptions) join(nc *nats.Conn, group string, renew bool) error {
	for _, sub := range s.all {
		old, queue := sub.open, ""
		if sub.shared {
			queue = group
		}
		if old != nil && old.Queue == queue && !renew {
			continue
		}
		sub.open = nil
		if queue != "" || !sub.shared {
			opened, err := nc.QueueSubscribe(sub.subject, queue, sub.handle)
			if err != nil {
				sub.open = old
				return fmt.Errorf("subscribe to %s: %w", sub.subject, err)
			}
			sub.open = opened
			_ = opened.SetPendingLimits(maxQueueLen, queueBytes) // fails only if it is closed
		}
		if old != nil {
			_ = old.Drain() // after the new one is open, so that no request finds neither
		}
	}
	return nil
}

func (s *subscriptions) close() {
	for _, sub := range s.all {
		_ = sub.open.Unsubscribe() // fails only if it is not open
	}
}
