package schema

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/seatamysql/seatamysql/internal/mysql/plan"
)

func TestGrantsTrigger(t *testing.T) {
	for grants, want := range map[string]bool{
		"GRANT ALL PRIVILEGES ON *.* TO `u`@`%`":                                            true,
		"GRANT SELECT, TRIGGER, CREATE ROLE ON *.* TO `u`@`%` WITH GRANT OPTION":            true,
		"GRANT TRIGGER ON `my\\_shop`.* TO `u`@`%`":                                         true,
		"GRANT TRIGGER ON `my%`.* TO `u`@`%`":                                               false,
		"GRANT TRIGGER ON `my_shop`.`t` TO `u`@`%`":                                         true,
		"GRANT TRIGGER ON `my_shop`.`other` TO `u`@`%`":                                     false,
		"GRANT TRIGGER ON `my\\%`.* TO `u`@`%`":                                             false,
		"GRANT TRIGGER ON `my.shop`.* TO `u`@`%`":                                           false,
		"GRANT SELECT (`TRIGGER`) ON `my_shop`.`t` TO `u`@`%`":                              false,
		"GRANT TRIGGER ON *.* TO `u`@`%`\nREVOKE TRIGGER ON `my_shop`.* FROM `u`@`%`":       false,
		"GRANT TRIGGER ON *.* TO `u`@`%`\nREVOKE DROP ON `my_shop`.* FROM `u`@`%`":          true,
		"GRANT TRIGGER ON `my_shop`.* TO `u`@`%`\nGRANT SELECT ON `my\\_shop`.* TO `u`@`%`": false,
	} {
		assert.Equal(t, want, grantsTrigger(strings.Split(grants, "\n"), plan.Name{Schema: "my_shop", Name: "t"}), grants)
	}
}
