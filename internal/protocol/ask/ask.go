// Package ask is the JSON questions that coordinators answer, and how to put one.
package ask

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/trust"
)

// A Question is the body of a request. Its subject says what is asked.
type Question struct {
	// Nonce makes the signed answer good for this request alone.
	Nonce string `json:"nonce,omitzero"`
	Seq   uint64 `json:"seq,omitzero"`
	// Digest is that of the event which the asker was told is stored at Seq.
	Digest events.Digest `json:"digest,omitzero"`
	// Repeat is the sequence of a duplicate of Seq, which must be the same change.
	Repeat uint64 `json:"repeat,omitzero"`
	// RepeatDigest is to Repeat what Digest is to Seq.
	RepeatDigest events.Digest `json:"repeat_digest,omitzero"`
	Member       string        `json:"member,omitzero"`
	Master       string        `json:"master,omitzero"`
	SigningKey   trust.ID      `json:"signing_key,omitzero"`
	List         *List         `json:"list,omitzero"`
}

// MaxQuestionLen bounds an encoded Question.
const MaxQuestionLen = 4096

// ParseQuestion reads a request's body, which may be empty.
func ParseQuestion(body []byte) (q Question, err error) {
	if len(body) > MaxQuestionLen {
		return q, &Problem{BadQuestion, fmt.Sprintf("a question has at most %d bytes", MaxQuestionLen)}
	}
	if len(body) > 0 && json.Unmarshal(body, &q) != nil {
		return q, &Problem{BadQuestion, `a question is a JSON object such as {"seq":7} or {"member":"alice"}`}
	}
	return q, nil
}

// An Answer has a Result or a Problem.
type Answer[T any] struct {
	// Subject is where the question was put, which the signature does not cover otherwise.
	Subject string   `json:"subject"`
	Result  *T       `json:"result,omitzero"`
	Problem *Problem `json:"problem,omitzero"`
}

// A Problem is why a question got no result.
type Problem struct {
	Code   Code   `json:"code"`
	Reason string `json:"reason"`
}

func (p *Problem) Error() string { return p.Reason }

// A Code is a kind of Problem.
type Code string

// Only Behind is worth asking again.
const (
	Behind      Code = "behind"
	BadQuestion Code = "bad_question"
	NotFound    Code = "not_found"
	IDReused    Code = "id_reused"
	// Lost says that the sequence holds another event than the digest's, or none.
	Lost Code = "lost"
)

// Is reports whether err is a Problem with this code.
func (code Code) Is(err error) bool {
	problem, ok := errors.AsType[*Problem](err)
	return ok && problem.Code == code
}

// A Client puts questions.
type Client struct {
	Conn *nats.Conn
	// Verifier is nil to take answers unchecked.
	Verifier *signed.Verifier
}

// attemptTimeout is how long a lost question or answer holds things up.
const attemptTimeout = 3 * time.Second

// MaxBadAnswers is how many answers in a row may fail their check before the likely cause
// is that the client trusts the wrong key. They take a few seconds.
const MaxBadAnswers = 8

// Until asks again and again, until there is a definite answer or ctx is done.
func Until[T any](ctx context.Context, c Client, kind signed.Kind, subject string, q Question) (T, error) {
	var last error
	var bad int
	for backoff := (retry.Backoff{}); ; {
		result, err := Once[T](ctx, c, kind, subject, q)
		if bad++; !errors.Is(err, signed.ErrSignature) {
			bad = 0
		}
		if bad == MaxBadAnswers || bad == 0 && !IsPassing(err) {
			return result, err
		}
		if last == nil || ctx.Err() == nil {
			last = err
		}
		if err := backoff.Wait(ctx); err != nil {
			return result, GaveUp(c.Conn, last, err)
		}
	}
}

// ErrForbidden marks a request that the server is known to have forbidden.
var ErrForbidden = errors.New("these credentials do not allow that")

// Forbidden explains an unanswered request, if the server has forbidden its subject since
// the connection's last error was earlier. Otherwise it returns nil.
func Forbidden(nc *nats.Conn, subject string, earlier error) error {
	denial := nc.LastError()
	if !errors.Is(denial, nats.ErrPermissionViolation) || errors.Is(earlier, denial) ||
		!strings.Contains(denial.Error(), "Publish to "+strconv.Quote(subject)) {
		return nil
	}
	return fmt.Errorf("%w; check their name, role, groups and namespace: %w", ErrForbidden, denial)
}

// GaveUp explains retries that ran out of time, from the last attempt's error.
func GaveUp(nc *nats.Conn, last, expired error) error {
	// A server does not answer a request that it forbids.
	if denial := nc.LastError(); errors.Is(denial, nats.ErrPermissionViolation) {
		last = fmt.Errorf("%w (the server said: %w)", last, denial)
	}
	if errors.Is(last, expired) {
		return last
	}
	return fmt.Errorf("%w (%w)", last, expired)
}

// IsPassing reports whether asking again may give another outcome.
func IsPassing(err error) bool {
	if problem, ok := errors.AsType[*Problem](err); ok {
		return problem.Code == Behind
	}
	return err != nil && !errors.Is(err, signed.ErrSignature) && !errors.Is(err, nats.ErrConnectionClosed)
}

// Once asks one time. A coordinator's refusal is a [*Problem].
func Once[T any](ctx context.Context, c Client, kind signed.Kind, subject string, q Question) (result T, err error) {
	q.Nonce = rand.Text()
	request, err := json.Marshal(q)
	if err != nil {
		return result, err
	}
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	reply, err := c.Conn.RequestWithContext(ctx, subject, request)
	if err != nil {
		return result, fmt.Errorf("no coordinator answers on %s: %w", subject, err)
	}
	if c.Verifier != nil {
		if _, err := c.Verifier.OpenJSON(kind, request, reply.Data); err != nil {
			return result, err
		}
	}
	return parseAnswer[T](subject, reply.Data)
}

func parseAnswer[T any](subject string, message []byte) (result T, err error) {
	var answer Answer[T]
	switch err := json.Unmarshal(message, &answer); {
	case err != nil, answer.Subject != subject, answer.Result == nil && answer.Problem == nil:
		return result, fmt.Errorf("the answer on %s is %w", subject, signed.ErrSignature)
	case answer.Problem != nil:
		return result, answer.Problem
	}
	return *answer.Result, nil
}
