package coordinator

import (
	"context"
	"time"

	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/coordinator/health"
)

// highWaterPause keeps the high-water mark's syncs from competing with those of commits.
const highWaterPause = 250 * time.Millisecond

// saveHighWater moves the high-water mark up behind the head, and one last time on a stop.
func (c *Coordinator) saveHighWater(ctx context.Context) {
	saved, _ := c.highWater.Load() // start-up has read it
	for stopping := false; !stopping; {
		select {
		case <-c.headMoved:
		case <-ctx.Done():
			stopping = true
		}
		if head := c.head(); head.Commit > saved.Commit {
			err := c.highWater.Save(head)
			if c.health.Report(health.HighWater, err); err != nil {
				c.headMoved.send()
			} else {
				saved = head
			}
			_ = retry.Pause(ctx, highWaterPause)
		}
	}
}
