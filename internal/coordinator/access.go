package coordinator

import (
	"time"

	"github.com/keygrove/keygrove/internal/coordinator/accesslog"
	"github.com/keygrove/keygrove/rekey"
)

// recordAnswer counts an answer to a request for keys, and puts it in the access log.
// The welcome is nil unless it was granted.
func (c *Coordinator) recordAnswer(q *rekey.Request, answer string, w *rekey.Welcome) {
	c.metrics.welcomed(answer)
	if c.accessLog == nil {
		return
	}
	e := accesslog.Entry{
		Time: time.Now().UTC(), Group: q.Group, Member: q.Member, KeyID: q.PublicKey.KeyID(),
		Epoch: q.Epoch, Answer: answer,
	}
	if q.Epoch > 0 { // a block means nothing beside the current key
		e.Block = q.Block
	}
	if w != nil {
		e.Granted = append(e.Granted, w.Key.Epoch)
		for _, other := range w.Others {
			e.Granted = append(e.Granted, other.Epoch)
		}
	}
	c.accessLog.Record(e)
}
