package publisher

import (
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/vectors"
	"github.com/keygrove/keygrove/trust"
)

func TestAPublisherHearsTheVectorsReceipts(t *testing.T) {
	v := vectors.Read(t)
	ns := events.Namespace(v.Namespace)
	verifier := signed.NewVerifier(trust.Key([]byte(v.CoordinatorKey)), ns)
	hear := func(j vectors.JSON) *listener {
		l := &listener{group: v.Group, heard: make(chan struct{})}
		l.hear(&verifier, []byte(j.Message))
		return l
	}
	for _, j := range v.JSON {
		if j.Name == "receipts" && (len(hear(j).recent) == 1) != (j.Result == vectors.OK) {
			t.Errorf("%s should be %s", j.Comment, j.Result)
		}
	}
	for _, r := range v.Receipts {
		got, _ := hear(r.JSON).find(ask.Question{Seq: r.Seq, Digest: ns.Digest(r.Subject, []byte(r.Event))})
		if r.JSON.Name == "receipts" && string(got.Outcome) != r.Outcome {
			t.Errorf("%s has the outcome %q, want %q", r.Comment, got.Outcome, r.Outcome)
		}
	}
}
