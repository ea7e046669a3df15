package coordinator

import (
	"context"
	"fmt"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/jsapi"
	"github.com/keygrove/keygrove/internal/ledger"
)

var liveTopics = map[events.Topic]events.Topic{
	events.TopicRekey: events.TopicLiveRekey, events.TopicReceipts: events.TopicLiveReceipts,
}

// announce publishes the rekey events and receipts of a stored batch on the live subjects.
// Nothing is acknowledged: a member that misses one learns of it from a head, and a
// publisher asks for its receipt.
func (r *replicatedState) announce(records []events.Record) error {
	ns := r.config.Namespace
	for _, record := range records {
		for stored, live := range liveTopics {
			if group, ok := ns.Group(stored, record.Subject); ok {
				if err := r.conn.Publish(ns.Subject(live, group), record.Data); err != nil {
					return jsapi.Explain(r.conn, err)
				}
			}
		}
	}
	return nil
}

// announceLast repeats the last commit, whose leader may have ended before it announced
// it. Clients ignore what they have heard before.
func (r *replicatedState) announceLast(ctx context.Context) error {
	head := r.assembler.Head()
	if head.Commit == 0 {
		return nil
	}
	record, err := r.log.Rekey.Get(ctx, head.Rekey.Seq)
	if err != nil {
		return err
	}
	commit, _, err := ledger.OpenCommit(r.logSigner.At(record.Seq), record)
	if err != nil {
		return fmt.Errorf("the last commit record: %w", err)
	}
	var records []events.Record
	for record, err := range r.log.Rekey.Read(ctx, commit.FirstRecord()-1, commit.Written.Seq) {
		if err != nil {
			return err
		}
		records = append(records, record)
	}
	return r.announce(records)
}
