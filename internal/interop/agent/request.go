package agent

import (
	"bytes"
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"
)

const (
	maxRequest = 32 << 20 // Vault's default
	// maxPlaintext leaves room in a request to send the ciphertext back.
	maxPlaintext = 16 << 20
	maxBatch     = 100_000

	keyType = "aes256-gcm96"
)

var errTooLarge = refuse(http.StatusRequestEntityTooLarge, "the request is over the limit of 32 MiB")

// A text is a JSON string's value. It is nil if that was left out or null, and may point
// into the request's buffer.
type text []byte

// An item is the input of one operation.
type item struct {
	plaintext, ciphertext, context, associatedData, reference text
	keyVersion                                                uint64
}

// A request is a body's parameters.
type request struct {
	item
	batch              []item // nil without batch_input
	bits               uint64
	partialFailureCode uint64
}

// parameters name what an operation takes. Any other is refused.
type parameters struct {
	// item may be at the top level or in batch_input, and top only at the top level.
	item, top []string
}

func readRequest(r *http.Request, b *buffers, allowed parameters) (*request, error) {
	if r.ContentLength > maxRequest {
		return nil, errTooLarge
	}
	switch size, err := b.in.ReadFrom(io.LimitReader(r.Body, maxRequest+1)); {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, refuse(http.StatusRequestTimeout, "the request took over "+requestTimeout.String()+" to arrive")
	case err != nil:
		return nil, badRequest("failed to read the request: %v", err)
	case size > maxRequest:
		return nil, errTooLarge
	case size == 0:
		return &request{}, nil
	}

	body := b.in.Bytes()
	b.decoder.Reset(&b.in)
	p := parser{decoder: &b.decoder, body: body, allowed: allowed}
	if p.decoder.PeekKind() == 'n' { // what vault/api sends for no parameters
		p.token()
	} else {
		p.object(&p.request.item, true)
	}
	if p.err == nil {
		if _, err := p.decoder.ReadToken(); !errors.Is(err, io.EOF) {
			p.fail("failed to parse JSON input: there is more after the object")
		}
	}
	return &p.request, p.err
}

// A parser keeps the first error. Its errors name a place in the body, and never quote a
// value. It reads tokens because encoding/json is slower than the encryption, and would
// let a repeated parameter hide another.
type parser struct {
	decoder *jsontext.Decoder
	body    []byte
	allowed parameters
	request request
	err     error
}

func (p *parser) fail(format string, args ...any) {
	if p.err == nil {
		p.err = badRequest(format, args...)
	}
}

// invalid refuses the value that was read last.
func (p *parser) invalid(problem string) {
	const maxEcho = 80
	p.fail("%.*s %s", maxEcho, p.decoder.StackPointer(), problem)
}

func (p *parser) check(err error) {
	if err == nil {
		return
	}
	offset := int64(len(p.body))
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		offset = syntax.ByteOffset
	}
	if errors.Is(err, jsontext.ErrDuplicateName) {
		p.fail("failed to parse JSON input: the parameter at byte %d is given twice", offset)
	}
	p.fail("failed to parse JSON input: it is not valid at byte %d", offset)
}

func (p *parser) token() jsontext.Token {
	token, err := p.decoder.ReadToken()
	p.check(err)
	return token
}

// more reports whether another element follows, and otherwise reads the closing token.
func (p *parser) more(closing jsontext.Kind) bool {
	if p.err == nil && p.decoder.PeekKind() == closing {
		p.token()
		return false
	}
	return p.err == nil
}

func (p *parser) object(it *item, top bool) {
	if p.token().Kind() != '{' {
		p.fail("failed to parse JSON input: the body, and each item of batch_input, must be an object")
	}
	for p.more('}') {
		name := p.token().String()
		switch known := slices.Contains(p.allowed.item, name) || top && slices.Contains(p.allowed.top, name); {
		case p.err != nil:
		case p.decoder.PeekKind() == 'n':
			p.token()
		case !known:
			p.invalid("is not a parameter that the agent can honour here")
		default:
			p.parameter(name, it)
		}
	}
}

func (p *parser) parameter(name string, it *item) {
	switch name {
	case "plaintext":
		it.plaintext = p.text()
	case "ciphertext":
		it.ciphertext = p.text()
	case "context":
		it.context = p.text()
	case "associated_data":
		it.associatedData = p.text()
	case "reference":
		it.reference = p.text()
	case "key_version":
		it.keyVersion = p.number()
	case "batch_input":
		p.batch()
	case "bits":
		if p.request.bits = p.number(); !slices.Contains([]uint64{128, 256, 512}, p.request.bits) {
			p.invalid("is an invalid bit length: give 128, 256 or 512")
		}
	case "partial_failure_response_code":
		code := p.number()
		if code < 200 || code > 599 || code == http.StatusNoContent || code == http.StatusNotModified {
			p.invalid("must be an HTTP status from 200 to 599 that allows a body")
		}
		p.request.partialFailureCode = code
	case "type":
		if kind := string(p.text()); kind != "" && kind != keyType {
			p.invalid("is not supported: every key is " + keyType)
		}
	default: // a feature that Keygrove lacks, and that clients turn off by name
		if value := p.token().String(); !slices.Contains([]string{"", "false", "0"}, value) {
			p.invalid("is not supported: leave it out")
		}
	}
}

func (p *parser) batch() {
	if p.token().Kind() != '[' {
		p.invalid("must be a list")
	}
	for p.more(']') {
		if len(p.request.batch) == maxBatch {
			p.fail("batch_input is over the limit of %d items", maxBatch)
			return
		}
		var it item
		p.object(&it, false)
		p.request.batch = append(p.request.batch, it)
	}
	if len(p.request.batch) == 0 {
		p.fail("missing batch input to process")
	}
}

func (p *parser) text() text {
	value, err := p.decoder.ReadValue()
	if p.check(err); value.Kind() != '"' {
		p.invalid("must be a string")
		return nil
	}
	if bytes.IndexByte(value, '\\') < 0 {
		end := int(p.decoder.InputOffset())
		return p.body[end-len(value)+1 : end-1]
	}
	unquoted, err := jsontext.AppendUnquote(nil, value)
	p.check(err)
	return unquoted
}

// number also takes a string, which is what the vault command sends.
func (p *parser) number() uint64 {
	n, err := strconv.ParseUint(p.token().String(), 10, 64)
	if err != nil {
		p.invalid("must be a whole number that is not negative")
	}
	return n
}

// decode reads a parameter's base64.
func (t text) decode(name string) ([]byte, error) { return t.decodeInto(nil, name) }

func (t text) decodeInto(buffer []byte, name string) ([]byte, error) {
	data, err := base64.StdEncoding.AppendDecode(buffer[:0], t)
	if err != nil {
		return nil, badRequest("failed to base64-decode %s: %v", name, err)
	}
	return data, nil
}
