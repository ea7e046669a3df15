package ask

import (
	"encoding/json"
	"errors"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/vectors"
	"github.com/keygrove/keygrove/trust"
)

func TestAClientReadsTheVectorsAnswers(t *testing.T) {
	v := vectors.Read(t)
	verifier := signed.NewVerifier(trust.Key([]byte(v.CoordinatorKey)), events.Namespace(v.Namespace))
	for _, j := range v.JSON {
		kind, isAnswer := map[string]signed.Kind{"receipt": signed.Receipt, "status": signed.Status}[j.Name]
		if !isAnswer {
			continue
		}
		object, err := verifier.OpenJSON(kind, []byte(j.Request), []byte(j.Message))
		if err == nil {
			_, err = parseAnswer[json.RawMessage](j.Subject, []byte(j.Message))
		}
		if refused := errors.Is(err, signed.ErrSignature); refused != (j.Result == vectors.Invalid) || !refused && string(object) != j.Object {
			t.Errorf("%s: %s should be %s: %s, %v", j.Name, j.Comment, j.Result, object, err)
		}
	}
}
