package agent

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/http"
	"strconv"

	"github.com/keygrove/keygrove/member"
)

// An operation is a transit route that works on items.
type operation struct {
	name string
	parameters
	// apply appends the fields of one item's result to out.
	apply func(ctx context.Context, g *group, q *request, it *item, out []byte) ([]byte, error)
	// partialFailure is the status of a batch in which only some items fail.
	partialFailure int
}

var (
	encrypt = operation{name: "encrypt", apply: encryptItem, partialFailure: http.StatusBadRequest, parameters: parameters{
		item: []string{"plaintext", "context", "associated_data", "key_version", "reference", "nonce"},
		top:  []string{"batch_input", "partial_failure_response_code", "type", "convergent_encryption"},
	}}
	decrypt = operation{name: "decrypt", apply: decryptItem, partialFailure: http.StatusBadRequest, parameters: parameters{
		item: []string{"ciphertext", "context", "associated_data", "reference", "nonce"},
		top:  []string{"batch_input", "partial_failure_response_code"},
	}}
	// OpenBao answers 200 to a rewrap in which some items fail.
	rewrap = operation{name: "rewrap", apply: rewrapItem, partialFailure: http.StatusOK, parameters: parameters{
		item: []string{"ciphertext", "context", "associated_data", "key_version", "reference", "nonce"},
		top:  []string{"batch_input", "partial_failure_response_code"},
	}}
	plainDataKey, wrappedDataKey = dataKey(true), dataKey(false)
)

func (a *agent) transit(op *operation) route {
	return func(r *http.Request, b *buffers) (int, error) {
		g, err := a.group(r)
		if err != nil {
			return 0, err
		}
		q, err := readRequest(r, b, op.parameters)
		if err != nil {
			return 0, err
		}
		if q.batch != nil {
			return op.applyBatch(r.Context(), g, q, b)
		}
		b.out, err = op.applyItem(r.Context(), g, q, &q.item, append(b.out, `{"data":{`...))
		if q.reference != nil {
			b.out = appendString(append(b.out, `,"reference":`...), string(q.reference))
		}
		b.out = append(b.out, "}}"...)
		return http.StatusOK, err
	}
}

// applyItem returns out as it was if the item fails.
func (op *operation) applyItem(ctx context.Context, g *group, q *request, it *item, out []byte) ([]byte, error) {
	limited := &lazyTimeout{parent: ctx, timeout: g.timeout}
	defer limited.stop()
	result, err := op.apply(limited, g, q, it, out)
	if err != nil {
		return out, g.explain(err)
	}
	return result, nil
}

// applyBatch reports bad data item by item. Any other error fails the whole request, so
// that a caller never takes an outage for a damaged ciphertext.
func (op *operation) applyBatch(ctx context.Context, g *group, q *request, b *buffers) (int, error) {
	if len(q.plaintext)+len(q.ciphertext)+len(q.context)+len(q.associatedData)+len(q.reference) > 0 || q.keyVersion != 0 {
		return 0, badRequest("with batch_input, give plaintext, ciphertext, context, associated_data, key_version and reference in each item, not beside it")
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	var failures int
	var first string
	b.out = append(b.out, `{"data":{"batch_results":[`...)
	for i := range q.batch {
		if i > 0 {
			b.out = append(b.out, ',')
		}
		var err error
		if b.out, err = op.applyItem(ctx, g, q, &q.batch[i], append(b.out, '{')); err != nil {
			if statusOf(err) != http.StatusBadRequest {
				return 0, err
			}
			if failures++; failures == 1 {
				first = fmt.Sprintf("the first is item %d: %v", i, err)
			}
			b.out = appendString(append(b.out, `"error":`...), err.Error())
		}
		b.out = append(appendString(append(b.out, `,"reference":`...), string(q.batch[i].reference)), '}')
	}
	b.out = append(b.out, "]}"...)

	status := http.StatusOK
	if failures == len(q.batch) {
		status = http.StatusBadRequest
	} else if failures > 0 {
		status = cmp.Or(int(q.partialFailureCode), op.partialFailure)
	}
	if failures > 0 {
		// Clients show only these two lists.
		list := `,"warnings":[`
		if status >= http.StatusBadRequest {
			list = `,"errors":[`
		}
		summary := fmt.Sprintf("%d of %d items failed; %s", failures, len(q.batch), first)
		b.out = append(appendString(append(b.out, list...), summary), ']')
	}
	b.out = append(b.out, '}')
	return status, nil
}

func encryptItem(ctx context.Context, g *group, _ *request, it *item, out []byte) ([]byte, error) {
	if it.plaintext == nil {
		return nil, badRequest("missing plaintext to encrypt")
	}
	// The plaintext is sealed before anything is appended to out, so it can use out's free space.
	plaintext, err := it.plaintext.decodeInto(out[len(out):], "plaintext")
	if err != nil {
		return nil, err
	}
	if len(plaintext) > maxPlaintext {
		return nil, badRequest("plaintext is over the limit of %d MiB: encrypt it with a key from datakey", maxPlaintext>>20)
	}
	return g.seal(ctx, it, plaintext, out)
}

func decryptItem(ctx context.Context, g *group, _ *request, it *item, out []byte) ([]byte, error) {
	plaintext, err := g.open(ctx, it)
	return appendPlaintext(out, plaintext), err
}

func rewrapItem(ctx context.Context, g *group, _ *request, it *item, out []byte) ([]byte, error) {
	plaintext, err := g.open(ctx, it)
	if err != nil {
		return nil, err
	}
	return g.seal(ctx, it, plaintext, out)
}

func dataKey(withPlaintext bool) operation {
	return operation{
		name:       "datakey",
		parameters: parameters{top: []string{"bits", "context", "associated_data", "key_version", "nonce"}},
		apply: func(ctx context.Context, g *group, q *request, it *item, out []byte) ([]byte, error) {
			key := make([]byte, cmp.Or(q.bits, 256)/8)
			_, _ = rand.Read(key) // never fails
			if withPlaintext {
				out = append(appendPlaintext(out, key), ',')
			}
			return g.seal(ctx, it, key, out)
		},
	}
}

func appendPlaintext(out, plaintext []byte) []byte {
	return append(base64.StdEncoding.AppendEncode(append(out, `"plaintext":"`...), plaintext), '"')
}

// seal appends the fields ciphertext and key_version to out.
func (g *group) seal(ctx context.Context, it *item, plaintext, out []byte) ([]byte, error) {
	associated, err := it.associated()
	if err != nil {
		return nil, err
	}
	sealed, err := g.member.Seal(ctx, plaintext, associated)
	if err != nil {
		return nil, err
	}
	epoch, err := member.EpochOf(sealed)
	if err != nil {
		return nil, err
	}
	if it.keyVersion != 0 && it.keyVersion != epoch {
		return nil, badRequest("key_version must be 0 or the latest, %d: former members can read older versions", epoch)
	}
	out = appendCiphertext(append(out, `"ciphertext":"`...), epoch, sealed)
	return strconv.AppendUint(append(out, `","key_version":`...), epoch, 10), nil
}

func (g *group) open(ctx context.Context, it *item) ([]byte, error) {
	sealed, err := parseCiphertext(it.ciphertext)
	if err != nil {
		return nil, err
	}
	associated, err := it.associated()
	if err != nil {
		return nil, err
	}
	return g.member.Open(ctx, sealed, associated)
}
