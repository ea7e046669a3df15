package agent

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"slices"
	"strconv"

	"github.com/keygrove/keygrove/member"
)

const (
	ciphertextPrefix = "vault:v"
	contextPrefix    = "keygrove transit context\x00"
)

func appendCiphertext(out []byte, epoch uint64, sealed []byte) []byte {
	out = strconv.AppendUint(append(out, ciphertextPrefix...), epoch, 10)
	return base64.StdEncoding.AppendEncode(append(out, ':'), sealed)
}

// parseCiphertext returns the sealed data. Callers trust the version in the prefix, so it
// must be the authenticated one.
func parseCiphertext(ciphertext text) ([]byte, error) {
	if len(ciphertext) == 0 {
		return nil, badRequest("missing ciphertext to decrypt")
	}
	rest, hasPrefix := bytes.CutPrefix(ciphertext, []byte(ciphertextPrefix))
	version, encoded, hasVersion := bytes.Cut(rest, []byte(":"))
	if !hasPrefix || !hasVersion {
		return nil, badRequest("invalid ciphertext: it must start with vault:v<version>:")
	}
	sealed, err := text(encoded).decode("ciphertext")
	if err != nil {
		return nil, err
	}
	epoch, err := member.EpochOf(sealed)
	if err == nil && string(version) != strconv.FormatUint(epoch, 10) {
		err = badRequest("invalid ciphertext: the version in its prefix is not the epoch of its data, %d", epoch)
	}
	return sealed, err
}

// associated combines context and associated_data into the member library's associated data.
// Different pairs always give different results.
func (it *item) associated() ([]byte, error) {
	associated, err := it.associatedData.decode("associated_data")
	if err != nil {
		return nil, err
	}
	context, err := it.context.decode("context")
	switch {
	case err != nil:
		return nil, err
	case len(context) > 0:
		length := binary.BigEndian.AppendUint64(nil, uint64(len(context)))
		return slices.Concat([]byte(contextPrefix), length, context, associated), nil
	case bytes.HasPrefix(associated, []byte(contextPrefix)):
		return nil, badRequest("associated_data may start with %q only beside a context", contextPrefix)
	}
	return associated, nil
}
