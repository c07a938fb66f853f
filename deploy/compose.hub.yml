# Opens PostgreSQL and Redis to workers on other machines, on an address of a private network.
services:
  postgres:
    ports:
      - ${BROS_HUB:?set the private address of this machine}:5432:5432
  redis:
    ports:
      - ${BROS_HUB:?set the private address of this machine}:6379:6379
