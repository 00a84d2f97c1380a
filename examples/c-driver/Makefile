CLIENT ?= $(shell vdev c-client)
CFLAGS ?= -std=c99 -Wall -Wextra -Werror

host: host.c lp5521.c hal.h lp5521.h
	$(CC) $(CFLAGS) -I"$(CLIENT)" -o $@ host.c lp5521.c "$(CLIENT)/vdev_client.c"
