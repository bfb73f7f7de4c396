package main

import (
	"context"
	"fmt"
	"math"
	"os"

	"github.com/rmwpaxos/rmwpaxos/internal/redis/resp"
)

type getCmd struct {
	keyFlags
	Raw          bool   `help:"Print no newline."`
	AbsentStatus int    `default:"1" placeholder:"N" help:"The exit status for an absent key (default ${default})."`
	Key          string `arg:"" help:"The key."`
}

// Validate makes bad values a matter of usage.
func (c getCmd) Validate() error {
	if c.AbsentStatus < 0 || c.AbsentStatus > math.MaxUint8 {
		return fmt.Errorf("--absent-status %d is out of range; use 0 to %d", c.AbsentStatus, math.MaxUint8)
	}
	return nil
}

func (getCmd) Help() string {
	return `An absent key and a failure both exit with 1, unless --absent-status says otherwise. With --json the value is in "result", or in "result_base64" if it is not UTF-8.

Example:

	rmwpaxos get visits`
}

func (c getCmd) Run(ctx context.Context) error {
	reply, err := c.send(ctx, "GET", c.Key)
	switch {
	case err != nil:
		return err
	case reply.Kind == resp.Null:
		return failure{fmt.Errorf("there is no key %q", c.Key), "absent", c.AbsentStatus}
	case c.JSON:
		text, encoded := textOrBytes(reply.Bytes)
		return printLine(os.Stdout, struct {
			Text   *string `json:"result,omitempty"`
			Base64 []byte  `json:"result_base64,omitempty"`
		}{text, encoded})
	}
	value := reply.Bytes
	if !c.Raw {
		value = append(value, '\n')
	}
	_, err = os.Stdout.Write(value)
	return err
}
