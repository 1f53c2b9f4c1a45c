"""Write a table of generated support tickets, a tenth of them in the wrong queue, to review:

python examples/make_tickets.py tickets.csv
rsvm review tickets.csv --label queue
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

random.seed(0)
with open(sys.argv[1], "w", newline="", encoding="utf-8") as file:
    table = csv.writer(file)
    table.writerow(["ticket", "opened", "channel", "amount", "message", "queue"])
    for number in range(1, 301):
        queue = random.choice(list(PROBLEMS))
        problem = random.choice(VAGUE if random.random() < 0.1 else PROBLEMS[queue])
        amount = round(random.uniform(5, 200 if queue == "Billing" else 80), 2)
        if random.random() < 0.1:
            queue = "Delivery" if queue == "Billing" else "Billing"
        table.writerow(
            [
                f"{number:05d}",
                date(2025, 1, 1) + timedelta(random.randrange(365)),
                random.choice(["mail", "phone", "chat"]),
                random.choices([amount, "", -9999], [90, 7, 3])[0],
                f"{random.choice(OPENINGS)} {problem} {random.choice(ENDINGS)}",
                "billing " if queue == "Billing" and number % 40 == 0 else queue,
            ]
        )
