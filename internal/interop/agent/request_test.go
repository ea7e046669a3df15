package agent

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"testing"
)

// What the parser accepts, encoding/json must read in the same way.
func FuzzRequest(f *testing.F) {
	f.Add([]byte(`{"plaintext":"\u0041A==","key_version":"3","nonce":null}`))
	f.Add([]byte(`{"batch_input":[{"plaintext":"","reference":"a"},{}],"convergent_encryption":false}`))
	f.Add([]byte(`{"batch_input":[{"key_version":[`))
	f.Fuzz(func(t *testing.T, body []byte) {
		got, err := readRequest(httptest.NewRequest(http.MethodPut, "/", bytes.NewReader(body)), new(buffers), encrypt.parameters)
		if err != nil && statusOf(err) != http.StatusBadRequest {
			t.Fatal(err)
		} else if err != nil || len(body) == 0 {
			return
		}
		var want struct {
			Plaintext *string
			Batch     []json.RawMessage `json:"batch_input"`
		}
		// encoding/json also matches names in another case, which the parser skips if they are null.
		if err := json.Unmarshal(body, &want); err != nil || want.Plaintext != nil && *want.Plaintext != string(got.plaintext) || len(want.Batch) > len(got.batch) {
			t.Errorf("read %+v, want %+v: %v", got, want, err)
		}
	})
}
