"""The three exports of Saleae's I2C analyzer."""
