package coordinator

import (
	"context"
	"errors"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/rekey"
)

// maxWaitingRead bounds how many waiting events are read for one refusal. Behind a longer
// backlog, the asker is told to ask again.
const maxWaitingRead = 4096

var errJoinMayWait = errors.New("a stored event may yet add the member")

// checkNoWaitingJoin returns nil only if no event that is stored after a sequence could make
// the asker a member. "Not a member" is final, so it must not be said a moment too soon.
func (c *Coordinator) checkNoWaitingJoin(ctx context.Context, q *rekey.Request, committed uint64) error {
	ctx, cancel := context.WithTimeout(ctx, viewTimeout)
	defer cancel()
	stream, err := c.requestJS.Stream(ctx, c.log.Membership.Name())
	if err != nil {
		return err
	}
	last := stream.CachedInfo().State.LastSeq
	switch {
	case !fromLeaderWithQuorum(stream.CachedInfo()):
		return errJoinMayWait
	case last == committed:
		return nil
	case last < committed, last-committed > maxWaitingRead, !c.readingWaiting.TryLock(): // one at a time, to bound the work
		return errJoinMayWait
	}
	defer c.readingWaiting.Unlock()
	keyID, unread := q.PublicKey.KeyID(), last-committed
	for record, err := range c.requestLog.Membership.Read(ctx, committed, last) {
		if err != nil {
			return err
		}
		m := c.config.Namespace.Parse(record, projection.Rules)
		if adds := m.Event.Op == events.OpJoin || m.Event.Op == events.OpRefresh; adds && m.Group == q.Group && m.Event.Member == q.Member && m.Event.KeyID == keyID {
			return errJoinMayWait
		}
		unread--
	}
	if unread > 0 {
		return errJoinMayWait
	}
	return nil
}
