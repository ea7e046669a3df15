package ops_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops"
)

func TestANamespaceInAnotherLetterCaseCannotTakeOverTheStreams(t *testing.T) {
	js := natstest.Start(t).JetStream()
	if _, err := ops.NewLog(js, "prod").SetUp(t.Context(), 1); err != nil {
		t.Fatal(err)
	}
	if _, err := ops.NewLog(js, "Prod").SetUp(t.Context(), 1); !errors.Is(err, ops.ErrUnfit) {
		t.Errorf("got %v", err)
	}
	stream, err := js.Stream(t.Context(), "PROD_REKEY")
	if err != nil || !slices.Contains(stream.CachedInfo().Config.Subjects, "prod.commit") {
		t.Errorf("the stream was changed: %v", err)
	}
}
