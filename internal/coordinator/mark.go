package coordinator

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/keygrove/keygrove/internal/base/retry"
)

// markPause keeps the mark's own syncs from competing with those of commits.
const markPause = 250 * time.Millisecond

// keepMark moves the high-water mark up behind the head, and one last time on a stop.
func (c *Coordinator) keepMark(ctx context.Context) {
	saved, _ := c.mark.Load() // start-up has read it
	for stopping := false; !stopping; {
		select {
		case <-c.headMoved:
		case <-ctx.Done():
			stopping = true
		}
		if head := c.head(); head.Commit > saved.Commit {
			if err := c.mark.Save(head); err != nil {
				c.logger.Error("cannot save the high-water mark, so a lost tail could go unnoticed", zap.Error(err))
				c.headMoved.send()
			} else {
				saved = head
			}
			_ = retry.Pause(ctx, markPause)
		}
	}
}
