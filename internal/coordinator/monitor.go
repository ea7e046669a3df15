package coordinator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/nats-io/nats.go"
	"go.uber.org/zap"

	"github.com/keygrove/keygrove/internal/base/jsapi"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/coordinator/health"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/ops"
)

const (
	checkInterval    = time.Second
	maintainInterval = 2 * time.Second
	// maxStall is how long events may wait, past the batch window, while none is committed.
	maxStall = 5 * time.Second
	// denialTTL is how long a permission error counts as a failure. The coordinator then subscribes again.
	denialTTL = 15 * time.Second
)

// Ready returns nil if the coordinator leads, has caught up, and can commit and answer.
func (c *Coordinator) Ready() error {
	if !c.isServing() { // until then there may be no state
		return withCause(errReading, c.health.NotReady())
	}
	switch r := c.state.Load(); {
	case !c.commitJS.Conn().IsConnected() || !c.requestJS.Conn().IsConnected() || !c.hasQuorum():
		return withCause(errOutage, c.health.Err(health.Lease))
	case !c.lease.Held():
		return withCause(errStandby, cmp.Or(c.health.NotReady(), c.health.Err(health.Lease)))
	case !r.leading.Load() || r.progress.now().Membership.Seq < r.backlog.Load():
		return cmp.Or(c.health.NotReady(), errBacklog)
	}
	return c.health.NotReady()
}

func withCause(state, cause error) error {
	if cause == nil {
		return state
	}
	return fmt.Errorf("%w; %w", state, cause)
}

// repeat runs a task at an interval, or sooner after a failure, and reports each outcome.
func (c *Coordinator) repeat(ctx context.Context, task health.Task, interval time.Duration, attempt func() error) {
	var backoff retry.Backoff
	for pause := interval; retry.Pause(ctx, pause) == nil; {
		err := attempt()
		if ctx.Err() != nil {
			return
		}
		if c.health.Report(task, err); err == nil {
			pause, backoff = interval, retry.Backoff{}
		} else {
			backoff.First, backoff.Max = min(interval, 250*time.Millisecond), interval
			pause = backoff.Next()
		}
	}
}

// whileLeading is repeat for a task that only the leader does.
func (c *Coordinator) whileLeading(ctx context.Context, task health.Task, interval time.Duration, attempt func() error) {
	c.repeat(ctx, task, interval, func() error {
		if !c.leads() {
			c.health.Forget(task)
			return nil
		}
		return attempt()
	})
}

// checkProgress notices a leader that commits nothing, for a cause that gives no error.
func (c *Coordinator) checkProgress(ctx context.Context) {
	var seq uint64
	var since, checked time.Time
	limit := maxStall + c.config.BatchWindow
	c.whileLeading(ctx, health.Progress, checkInterval, func() error {
		last, err := c.log.Membership.Last(ctx) // on the connection for commits
		if err != nil {
			return err
		}
		c.state.Load().lastStored.Store(last)
		// After a gap in the checks, this coordinator may not have been leading.
		if at := c.head().Membership.Seq; at >= last || at != seq || time.Since(checked) > maxStall {
			seq, since = at, time.Now()
		}
		if checked = time.Now(); time.Since(since) > limit {
			return fmt.Errorf("sequence %d has waited for more than %s", seq+1, limit)
		}
		return nil
	})
}

// checkAnswers takes the steps that every answer needs, on the connection that it uses.
func (c *Coordinator) checkAnswers(ctx context.Context) {
	view := func() error { return c.View(ctx, func(*ledger.Ledger, time.Time) error { return nil }) }
	c.repeat(ctx, health.Answer, checkInterval, func() error {
		before := c.head()
		if view() == nil { // only two failures in a row count, since clients retry
			return nil
		}
		err := view()
		if err != nil && c.leads() && c.head() != before {
			// It may only wait behind large commits, where a standby would do no better.
			_, err = c.confirm(ctx)
		}
		return err
	})
}

// maintainStreams keeps the streams as a start leaves them.
func (c *Coordinator) maintainStreams(ctx context.Context) {
	c.repeat(ctx, health.Streams, maintainInterval, func() error {
		if !c.leads() {
			c.health.Forget(health.Settings, health.Version, health.Announce)
			return nil
		}
		return maintain(ctx, c.log, c.health)
	})
}

func maintain(ctx context.Context, log *ops.Log, board *health.Board) error {
	risks, err := log.Maintain(ctx)
	switch {
	case errors.Is(err, ops.ErrUnfit):
		board.Report(health.Settings, err)
	case err != nil:
		return err
	default:
		board.Report(health.Settings, nil)
		if len(risks) > 0 {
			err = errors.New(risks[0])
		}
		board.Report(health.Version, err)
	}
	return nil
}

func (c *Coordinator) maintainLease(ctx context.Context) {
	c.repeat(ctx, health.Bucket, maintainInterval, func() error { return c.lease.Maintain(ctx) })
}

func (c *Coordinator) connectionOptions(purpose string) []nats.Option {
	logger := c.logger.With(zap.String("connection", purpose))
	return []nats.Option{
		nats.Name("keygrove coordinator: " + purpose),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			if errors.Is(err, nats.ErrSlowConsumer) {
				c.metrics.overloads.Inc()
			}
			if denial := c.asDenial(err); denial != nil {
				c.lastDenial.Store(new(time.Now()))
				c.health.Report(health.Permissions, denial)
			} else {
				logger.Warn("NATS reports a problem", zap.Error(err))
			}
		}),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			if err != nil {
				logger.Warn("lost the NATS server", zap.Error(err))
			}
		}),
		nats.ReconnectHandler(func(nc *nats.Conn) {
			logger.Info("reconnected", zap.String("server", nc.ConnectedUrlRedacted()))
			warnOfVersion(logger, nc)
		}),
	}
}

func warnOfVersion(logger *zap.Logger, nc *nats.Conn) {
	if risk := jsapi.VersionRisk(nc.ConnectedServerVersion()); risk != "" {
		logger.Warn(risk)
	}
}

var deniedSubject = regexp.MustCompile(`(Publish|Subscription) to "([^."]+)\.([^."]+)(\.?)`)

// asDenial returns nil unless the server refused something that a coordinator cannot do
// without. A reply subject does not count, since a client chooses it.
func (c *Coordinator) asDenial(err error) error {
	if errors.Is(err, nats.ErrMaxSubscriptionsExceeded) {
		return fmt.Errorf("%w; raise max_subscriptions", err)
	}
	m := deniedSubject.FindStringSubmatch(err.Error())
	if !errors.Is(err, nats.ErrPermissionViolation) || m == nil || m[2] != c.config.Namespace.String() {
		return nil
	}
	subject := m[2] + "." + m[3]
	if m[4] != "" {
		subject += ".>" // the rest may name a group
	}
	return fmt.Errorf("add %s to its user's permissions: %s to it was refused", subject, m[1])
}
