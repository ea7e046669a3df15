package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/keygrove/keygrove/internal/base/text"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/member"
)

const (
	// maxPlaintext bounds memory: nothing is printed until all of it is authenticated.
	maxPlaintext = 256 << 20
	maxSealed    = maxPlaintext + 128
)

func encryptCommand() *cobra.Command {
	cmd := cryptCommand(maxPlaintext, (*member.Member).Seal)
	cmd.Use = "encrypt" + cmd.Use
	cmd.Short = "Encrypt standard input for today's members"
	cmd.Long = cmd.Short + ".\n\nThe input is at most 256 MiB. The output is binary."
	cmd.Example = "  keygrove encrypt --group team --member alice --identity alice.key <plan.txt >plan.kg"
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		if cli.IsTerminal(cmd.OutOrStdout()) {
			return cli.Usagef("the output is binary: send it to a file or a pipe")
		}
		return nil
	}
	return cmd
}

func decryptCommand() *cobra.Command {
	cmd := cryptCommand(maxSealed, (*member.Member).Open)
	cmd.Use = "decrypt" + cmd.Use
	cmd.Short = "Decrypt standard input"
	cmd.Long = cmd.Short + ".\n\nA current member can read all that was encrypted since its identity joined."
	cmd.Example = "  keygrove decrypt --group team --member carol --identity carol.key <plan.kg"
	return cmd
}

func cryptCommand(limit int64, crypt func(*member.Member, context.Context, []byte, []byte) ([]byte, error)) *cobra.Command {
	var f memberFlags
	cmd := &cobra.Command{}
	associated := cmd.Flags().String("associated-data", "", "`TEXT` that the data is bound to, the same for encrypt and decrypt")
	f.bind(cmd, func(m *member.Member) error {
		input, err := readInput(cmd.Context(), cmd.InOrStdin(), limit)
		if err != nil {
			return err
		}
		ctx, cancel := f.timeout(cmd)
		defer cancel()
		output, err := crypt(m, ctx, input, []byte(*associated))
		if err != nil {
			return err
		}
		if cli.IsTerminal(cmd.OutOrStdout()) {
			output = []byte(text.PrintableDocument(string(output)))
		}
		_, err = cmd.OutOrStdout().Write(output)
		return err
	})
	return cmd
}

// readInput can be interrupted, which a read from a terminal cannot.
func readInput(ctx context.Context, r io.Reader, limit int64) ([]byte, error) {
	var input []byte
	done := make(chan error, 1)
	go func() {
		var err error
		input, err = io.ReadAll(io.LimitReader(r, limit+1))
		done <- err
	}()
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case err := <-done:
		if err != nil {
			return nil, fmt.Errorf("read standard input: %w", err)
		}
	}
	if int64(len(input)) > limit {
		return nil, fmt.Errorf("standard input is over the limit of %d MiB; encrypt a file key instead, or split the file", limit>>20)
	}
	return input, nil
}
