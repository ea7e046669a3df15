package agent

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keygrove/keygrove/member"
)

// maxPooled keeps one large request from holding its memory for good.
const maxPooled = 1 << 20

// buffers hold one request's body and its response's.
type buffers struct {
	in      bytes.Buffer
	decoder jsontext.Decoder
	out     []byte
}

var bufferPool = sync.Pool{New: func() any { return new(buffers) }}

func (b *buffers) release() {
	if b.in.Cap() <= maxPooled && cap(b.out) <= maxPooled {
		b.in.Reset()
		b.out = b.out[:0]
		bufferPool.Put(b)
	}
}

// An object is a JSON response outside the hot path.
type object map[string]any

func (b *buffers) reply(status int, body object) (_ int, err error) {
	b.out, err = json.Marshal(body)
	return status, err
}

// A refusal is an error with its HTTP status.
type refusal struct {
	status  int
	message string
}

func (r *refusal) Error() string { return r.message }

func refuse(status int, message string) error { return &refusal{status, message} }

func badRequest(format string, args ...any) error {
	return refuse(http.StatusBadRequest, fmt.Sprintf(format, args...))
}

func statusOf(err error) int {
	if r, ok := errors.AsType[*refusal](err); ok {
		return r.status
	}
	switch {
	case errors.Is(err, member.ErrNotMember):
		return http.StatusForbidden
	case errors.Is(err, member.ErrUnreachable), errors.Is(err, member.ErrClosed),
		errors.Is(err, context.DeadlineExceeded), errors.Is(err, context.Canceled):
		return http.StatusServiceUnavailable
	case member.IsPermanent(err), errors.Is(err, errKeyNotFound):
		return http.StatusBadRequest
	}
	return http.StatusInternalServerError
}

// hvac reads errors only from a body of exactly this type.
var contentType = []string{"application/json"}

// respond sends and counts what a route returns.
func (a *agent) respond(operation string, serve route) http.HandlerFunc {
	count := a.metrics.counter(operation)
	return func(w http.ResponseWriter, r *http.Request) {
		start, b := time.Now(), bufferPool.Get().(*buffers)
		defer b.release()
		status, err := serve(r, b)
		if err != nil {
			status = statusOf(err)
			b.out = append(appendString(append(b.out[:0], `{"errors":[`...), err.Error()), "]}"...)
		}
		b.out = append(b.out, '\n')
		w.Header()["Content-Type"] = contentType
		w.WriteHeader(status)
		_, _ = w.Write(b.out) // fails only if the caller has gone
		count(status, time.Since(start))
	}
}

func appendString(out []byte, s string) []byte {
	out, _ = jsontext.AppendQuote(out, s) // replaces invalid UTF-8
	return out
}
