package coordinator

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/base/jsapi"
)

// followerSilence is how long after its last heartbeat a stream's follower still counts
// toward the quorum. It sends one every second, and waits at least 4 s to call an election.
const followerSilence = 2500 * time.Millisecond

// A confirmation says that the rekey stream went no further than seq at some time.
type confirmation struct {
	seq  uint64
	time time.Time
	err  error
}

// confirm returns a confirmation that was asked for after the call began.
func (c *Coordinator) confirm(ctx context.Context) (confirmation, error) {
	answer := make(chan confirmation, 1)
	select {
	case c.confirmations <- answer:
	case <-ctx.Done():
		return confirmation{}, ctx.Err()
	}
	select {
	case end := <-answer:
		return end, end.err
	case <-ctx.Done():
		return confirmation{}, ctx.Err()
	}
}

// serveConfirmations asks the server once for all who are waiting.
func (c *Coordinator) serveConfirmations(ctx context.Context) {
	for {
		var waiting []chan<- confirmation
		select {
		case answer := <-c.confirmations:
			waiting = append(waiting, answer)
		case <-ctx.Done():
			return
		}
		for more := true; more; {
			select {
			case answer := <-c.confirmations:
				waiting = append(waiting, answer)
			default:
				more = false
			}
		}
		end := c.askForEnd(ctx)
		for _, answer := range waiting {
			answer <- end
		}
	}
}

func (c *Coordinator) askForEnd(ctx context.Context) confirmation {
	ctx, cancel := context.WithTimeout(ctx, viewTimeout/2)
	defer cancel()
	r := c.state.Load()
	known, asked := r.progress.now().seq, time.Now()
	stream, err := c.requestJS.Stream(ctx, c.log.Rekey.Name())
	if err != nil {
		r.askToCatchUp(math.MaxUint64) // the stream may be gone
		return confirmation{err: fmt.Errorf("stream %s: %w", c.log.Rekey.Name(), jsapi.Explain(c.requestJS.Conn(), err))}
	}
	info := stream.CachedInfo()
	switch {
	case info.State.LastSeq < known:
		r.askToCatchUp(math.MaxUint64)
		err = fmt.Errorf("%w: the rekey stream seems to have lost records", errBehind)
	case !c.hasQuorum() || !fromLeaderWithQuorum(info):
		// A stream's leader that is cut off goes on answering for some seconds.
		err = fmt.Errorf("%w: no majority of the servers is in reach", errBehind)
	}
	return confirmation{info.State.LastSeq, asked, err}
}

func (c *Coordinator) hasQuorum() bool {
	alone := c.config.Replicas == 1 && c.requestJS.Conn().ConnectedClusterName() == ""
	return alone || c.lease.HasQuorum()
}

// fromLeaderWithQuorum reports whether the server that described a stream leads it, and has
// heard from a majority too recently for them to have chosen another. The lease cannot
// show that: it is another stream, and may be reached through another server.
func fromLeaderWithQuorum(info *jetstream.StreamInfo) bool {
	if info.Config.Replicas <= 1 {
		return true
	}
	if info.Cluster == nil || info.Cluster.Leader == "" {
		return false
	}
	reachable := 1
	for _, peer := range info.Cluster.Replicas { // all but the one that answers
		if peer.Name == info.Cluster.Leader {
			return false
		}
		if peer.Active > 0 && peer.Active < followerSilence {
			reachable++
		}
	}
	return reachable > info.Config.Replicas/2
}
