package coordinator

import (
	"context"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/semaphore"
)

const (
	// queueSeconds bounds a request's time in the queue, and so the queue's length. Clients
	// ask again after 3 s, so a later answer is wasted.
	queueSeconds = 2
	queueBytes   = 16 << 20
	// maxQueueLen applies however high --welcome-rate is.
	maxQueueLen = 1 << 16
)

// A queue holds requests for one endpoint. Any goroutine may add, and one take.
type queue struct {
	waiting  chan request
	room     *semaphore.Weighted
	overflow func() // called when requests begin to be dropped because it is full

	mu   sync.Mutex // for adding
	full bool
}

type request struct {
	*nats.Msg
	arrived time.Time
}

func newQueue(perSecond int, overflow func()) *queue {
	length := queueSeconds * min(perSecond, maxQueueLen/queueSeconds)
	return &queue{waiting: make(chan request, length), room: semaphore.NewWeighted(queueBytes), overflow: overflow}
}

// add drops a request that there is no room for.
func (q *queue) add(r request) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) < cap(q.waiting) && q.room.TryAcquire(int64(r.Size())) {
		q.full = false
		q.waiting <- r
	} else if !q.full {
		q.full = true
		q.overflow()
	}
}

// take waits for a request whose client is still waiting. It returns nil if ctx is done.
func (q *queue) take(ctx context.Context) *nats.Msg {
	for {
		select {
		case r := <-q.waiting:
			if q.room.Release(int64(r.Size())); time.Since(r.arrived) < queueSeconds*time.Second {
				return r.Msg
			}
		case <-ctx.Done():
			return nil
		}
	}
}
