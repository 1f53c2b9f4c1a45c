"""Write a table of generated support tickets, a tenth of them in the wrong queue, to review:

python examples/make_tickets.py tickets.csv new.csv
rsvm review tickets.csv --label queue

The second file, if one is named, gets twenty more tickets that have no queue yet.
"""

import csv
import random
import sys
from datetime import date, timedelta

PROBLEMS = {
    "Billing": ["my invoice is wrong", "I was charged twice", "the refund never came"],
    "Delivery": ["the parcel is late", "my box arrived crushed", "tracking shows nothing"],
    "Account": ["I forgot my password", "the login page hangs", "please close my profile"],
}
VAGUE = ["something went wrong", "I need help with my order"]
OPENINGS = ["Hello,", "Good morning,", "Once again", "Since Monday", "Sorry, but", "Urgent:"]
ENDINGS = ["and nobody answers", "so please call me", "as I wrote before", "for the third time"]
HEADER = ["ticket", "opened", "channel", "amount", "message", "queue"]


def ticket(number: int) -> list[object]:
    queue = random.choice(list(PROBLEMS))
    problem = random.choice(VAGUE if random.random() < 0.1 else PROBLEMS[queue])
    amount = round(random.uniform(5, 200 if queue == "Billing" else 80), 2)
    if random.random() < 0.1:
        queue = "Delivery" if queue == "Billing" else "Billing"
    return [
        f"{number:05d}",
        date(2025, 1, 1) + timedelta(random.randrange(365)),
        random.choice(["mail", "phone", "chat"]),
        random.choices([amount, "", -9999], [90, 7, 3])[0],
        f"{random.choice(OPENINGS)} {problem} {random.choice(ENDINGS)}",
        "billing " if queue == "Billing" and number % 40 == 0 else queue,
    ]


random.seed(0)
labelled = [HEADER, *map(ticket, range(1, 301))]
unlabelled = [row[:-1] for row in [HEADER, *map(ticket, range(301, 321))]]
for name, rows in zip(sys.argv[1:], [labelled, unlabelled], strict=False):
    with open(name, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
