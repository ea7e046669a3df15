package ask

import (
	"encoding/json"
	"errors"
	"reflect"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
)

func FuzzParseQuestion(f *testing.F) {
	f.Add([]byte(`{"nonce":"n","seq":7,"member":"alice","master":"00"}`))
	f.Add([]byte(`{"seq":-1}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		q, err := ParseQuestion(body)
		if err != nil {
			if problem, ok := errors.AsType[*Problem](err); !ok || problem.Code != BadQuestion {
				t.Errorf("not refused as a bad question: %v", err)
			}
			return
		}
		var again Question
		if encoded, err := json.Marshal(q); err != nil || json.Unmarshal(encoded, &again) != nil || again != q {
			t.Errorf("%+v came back as %+v", q, again)
		}
	})
}

// A Status holds weights and key ids, which have parsers of their own.
func FuzzParseAnswer(f *testing.F) {
	const subject = "keygrove.ask.status.g"
	f.Add([]byte(`{"subject":"` + subject + `","problem":{"code":"behind","reason":"later"}}`))
	f.Add([]byte(`{"subject":"` + subject + `","result":{"group":"g","epoch":3,"algorithm":"alg3","min_weight":0.01,` +
		`"member":{"name":"a","weight":"0.5","key_id":"kg1abcdefghijklmnopqrstuvwxyz234567","since":2}}}`))
	f.Fuzz(func(t *testing.T, message []byte) {
		status, err := parseAnswer[events.Status](subject, message)
		if err != nil {
			if _, refused := errors.AsType[*Problem](err); !refused && !errors.Is(err, signed.ErrSignature) || status != (events.Status{}) {
				t.Errorf("%+v with the error %v", status, err)
			}
			return
		}
		if _, err := parseAnswer[events.Status](subject+"2", message); err == nil {
			t.Error("it answers another subject too")
		}
		if status.MinWeight == 0 || status.Member != nil && status.Member.Weight == 0 {
			return // an absent weight has no encoding
		}
		encoded, _ := json.Marshal(Answer[events.Status]{Subject: subject, Result: &status})
		if again, err := parseAnswer[events.Status](subject, encoded); err != nil || !reflect.DeepEqual(again, status) {
			t.Errorf("%s came back as %+v, %v", encoded, again, err)
		}
	})
}
