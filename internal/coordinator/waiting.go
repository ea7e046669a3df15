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
	last, err := c.requestLog.Membership.Last(ctx)
	switch {
	case err != nil || last == committed:
		return err
	case last-committed > maxWaitingRead: // also if the stream seems shorter than the state
		return errJoinMayWait
	}
	c.readingWaiting.Lock() // one at a time, to bound the memory that strangers can take up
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
