package coordinator

import (
	"context"
	"testing"

	"github.com/keygrove/keygrove/internal/ledger"
)

func TestABatchWaitsOnlyForEventsThatAreStored(t *testing.T) {
	entries := make(chan ledger.Entry)
	if _, ok := nextEntry(t.Context(), entries, false); ok {
		t.Error("got an event where none is stored")
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if _, ok := nextEntry(ended, entries, true); ok {
		t.Error("got an event that was never read")
	}
	go func() {
		defer close(entries)
		entries <- ledger.Entry{Tip: ledger.Tip{Seq: 7}}
	}()
	if e, ok := nextEntry(t.Context(), entries, true); !ok || e.Seq != 7 {
		t.Errorf("got %d, %v for a stored event", e.Seq, ok)
	}
	if _, ok := nextEntry(t.Context(), entries, true); ok {
		t.Error("got an event after reading ended")
	}
}
