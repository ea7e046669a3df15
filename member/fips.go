package member

import (
	"crypto/fips140"
	"errors"
)

// checkCipherAllowed fails where crypto/cipher would refuse the cipher of sealed data.
func checkCipherAllowed() error {
	if fips140.Enforced() {
		return errors.New("sealed data uses AES-GCM with a fixed nonce and a key for each message, " +
			"which GODEBUG=fips140=only forbids; use fips140=on")
	}
	return nil
}
