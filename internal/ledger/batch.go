package ledger

import (
	"fmt"
	"slices"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/projection"
	"github.com/keygrove/keygrove/rekey"
)

// Bounds on a batch, whatever the server allows.
const (
	MaxBatchEvents  = 65536
	MaxBatchRecords = 32768
	// maxBatchPayloads bounds a batch's bytes, as a multiple of the server's limit on one message.
	maxBatchPayloads = 16
)

// Payload limits. No weights make a path of much over 4,000 nodes, so at
// SafePayload or more, one event always fits in the room that Full leaves.
const (
	MinPayload  = 64 << 10
	SafePayload = 512 << 10
)

// recordsPerGroup are a rekey event and receipts. A batch also has its commit record.
const recordsPerGroup = 2

// plainReceiptBytes bounds a receipt that has no text.
const plainReceiptBytes = len(`{"seq":,"digest":"","outcome":"applied","epoch":,"context":""},`) + 2*20 + 4*len(events.Digest{})

// Limits bound one batch.
type Limits struct {
	Events int
	// Records is the most that the server takes in one batch.
	Records int
	// Payload is the most bytes that the server takes in one message.
	Payload int
}

// Check reports a server's limit that leaves no room for a batch.
func (l Limits) Check() error {
	switch {
	case l.Records <= recordsPerGroup:
		return fmt.Errorf("its limits.batch.max_msgs is %d; raise it to 1000", l.Records)
	case l.Payload < MinPayload:
		return fmt.Errorf("its max_payload is %d bytes, or the rekey stream's max_msg_size is; raise it to 1MB", l.Payload)
	}
	return nil
}

// An openBatch gathers the events applied since the last commit.
type openBatch struct {
	marks  []mark
	groups []*touchedGroup // in order of first event
	byName map[string]*touchedGroup
	// Upper bounds on the nodes and receipts in any one record, and in all of them.
	largestBytes, totalBytes int
}

type touchedGroup struct {
	events.Receipts
	nodeBytes, receiptBytes int
}

func (l *Ledger) isOpen() bool { return len(l.open.marks) > 0 }

func (b *openBatch) add(e *Entry, result projection.Result) {
	g, ok := b.byName[e.Group]
	if !ok {
		g = &touchedGroup{Receipts: events.Receipts{Group: e.Group}}
		b.byName[e.Group], b.groups = g, append(b.groups, g)
	}
	b.marks = append(b.marks, e.mark())
	if receipts := g.Receipts.Receipts; len(receipts) == cap(receipts) {
		g.Receipts.Receipts = slices.Grow(receipts, len(receipts)) // append alone would copy a long list five times over
	}
	g.Receipts.Receipts = append(g.Receipts.Receipts, result.Receipt)

	b.totalBytes -= g.nodeBytes + g.receiptBytes
	if g.receiptBytes += plainReceiptBytes; result.Receipt.Reason != "" || len(result.Receipt.Ignored) > 0 {
		g.receiptBytes += len(result.Receipt.AppendJSON(nil))
	}
	if result.Group != nil {
		g.nodeBytes = result.Group.Tree.Pending() * rekey.MaxNodeSize
	}
	b.totalBytes += g.nodeBytes + g.receiptBytes
	b.largestBytes = max(b.largestBytes, g.nodeBytes, g.receiptBytes)
}

// Full reports whether the open batch must be drafted before the next event.
func (l *Ledger) Full(limits Limits) bool {
	b := &l.open
	// The second bound lets a record pass a leaf node in base64, as the JSON API sends it.
	recordBudget := min(limits.Payload-min(limits.Payload, SafePayload)/2, limits.Payload/10*7)
	commitBytes := (len(b.marks)+len(b.groups)*recordsPerGroup)*len(mark{}) + len(b.groups)*len(rekey.Masked{})
	return len(b.marks) >= limits.Events ||
		(len(b.groups)+1)*recordsPerGroup >= min(limits.Records, MaxBatchRecords) ||
		max(b.largestBytes, commitBytes) >= recordBudget || b.totalBytes >= maxBatchPayloads*limits.Payload
}
